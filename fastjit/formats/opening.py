"""Opening any input as an observation."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import zarr

from fastjit.errors import InputError
from fastjit.formats.archives.mean_frequency import at_mean_frequency
from fastjit.formats.core.arrays import open_array, open_data_array
from fastjit.formats.core.observation import Observation, check_period_and_dm
from fastjit.formats.core.sources import Source, sources_of
from fastjit.formats.core.stamps import kind_of
from fastjit.formats.format import Format, Hints, Opened
from fastjit.formats.recognising import files_in, find_format, is_zarr
from fastjit.formats.search.series import Series
from fastjit.formats.stores.chunks import Folder, is_url
from fastjit.formats.stores.plain_zarr import open_plain_zarr
from fastjit.formats.stores.store import open_dataset, open_store
from fastjit.formats.unreadable import unrecognised
from fastjit.limits import MAX_BINS, MIN_BINS
from fastjit.units import DM_UNIT, SECONDS, TURNS, number_in


def open_observation(
    source: Any,
    *,
    period: float | None = None,
    dm: float | None = None,
    polyco: str | os.PathLike[str] | None = None,
    bins: int | None = None,
    gate: float | None = None,
    dedisperse: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Observation:
    """Open data lazily: the samples stay where they are until they are needed.

    `source` is a file of any supported format, a folder, a list of either, a Zarr store by path or URL, or a
    NumPy, Dask or xarray array of shape (pulse, channel, bin) or (pulse, bin). `period` (s), `dm` (pc cm⁻³) and
    `gate` (the turns that a profile spans) supply or override the metadata. Search-mode data are folded at the
    `period` or by the file `polyco`, into `bins` bins. `dedisperse` is "shift" to move the channels of single
    pulses across rows, or "rotate" to keep them in their own; by default the data decide. `storage_options` go
    to fsspec with a URL.
    """
    period = number_in(period, SECONDS, "period")
    dm = number_in(dm, DM_UNIT, "dm")
    gate = number_in(gate, TURNS, "gate")
    if isinstance(source, Observation) and all(item is None for item in (period, dm, polyco, bins, gate, dedisperse)):
        return source
    found = _open(source, Hints(period, dm, bins, storage_options=storage_options or {}))
    if isinstance(found, Series):
        if gate is not None or dedisperse is not None:
            raise InputError(f"{found.name}: it is folded into whole rotations; leave out --gate and --dedisperse.")
        from fastjit.formats.search.folding import fold_series  # Numba is slow to import, so only when it is needed

        folded = fold_series(found, period, None if polyco is None else Path(polyco).expanduser(), dm, bins)
        return dataclasses.replace(folded, sources=found.sources + sources_of(polyco))
    if polyco is not None or bins not in (None, found.bins):
        option = "--bins" if polyco is None else "--polyco"
        raise InputError(f"{found.name}: it is already folded, into {found.bins} bins; leave out {option}.")
    observation = found.overriding(period, dm, gate, dedisperse)
    if dedisperse or observation.lag is None:
        return observation
    from fastjit.formats.core.row_edges import choose_dedispersion

    return choose_dedispersion(observation)


def open_template(source: str | os.PathLike[str], bins: int) -> Observation:
    """The profiles of a template, with any number of bins. A model is drawn with these."""
    found = _open(source, Hints(template_bins=bins))
    if isinstance(found, Series):
        raise InputError(f"{found.name}: it is a time series; make a template from it with `fastjit template`.")
    # The rows are summed, so their rotations may mix.
    return at_mean_frequency(found.overriding(None, None, None, "rotate"))


def _open(source: Any, hints: Hints) -> Opened:
    if isinstance(source, Observation):
        return source
    if isinstance(source, str | os.PathLike):
        return _open_paths([os.fspath(source)], hints)
    if isinstance(source, list | tuple) and all(isinstance(item, str | os.PathLike) for item in source):
        return _open_paths([os.fspath(item) for item in source], hints)
    return dataclasses.replace(_open_object(source), sources=sources_of(source))


def _open_object(source: Any) -> Observation:
    if hasattr(source, "data_vars"):
        return open_dataset(source)
    if hasattr(source, "dims"):
        return open_data_array(source)
    if isinstance(source, zarr.Array):
        import dask.array

        source = dask.array.from_zarr(source)
    return open_array(source)


def _open_paths(names: list[str], hints: Hints) -> Opened:
    if not names:
        raise InputError("No input was given; name a file, a folder or a store.")
    names = [os.path.expanduser(name) for name in names]  # noqa: PTH111
    check_period_and_dm(names[0], hints.period, None)
    if hints.bins is not None and not (MIN_BINS <= hints.bins <= MAX_BINS and hints.bins == int(hints.bins)):
        raise InputError(f"{names[0]}: a profile cannot have {hints.bins} bins; give {MIN_BINS} to {MAX_BINS}.")
    if len(names) == 1 and (is_url(names[0]) or is_zarr(Path(names[0]))):
        store = Source.watched(names[0].removeprefix("file://"))
        return dataclasses.replace(_open_zarr(names[0], hints.storage_options), sources=(store,))
    skipped: list[Path] = []
    files = _find_files(names, skipped)
    name = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
    entry = _common_format(files)
    sources = tuple(Source.watched(one) for path in files for one in (path, *entry.companions(path)))
    found = entry.open(list(files), name, hints)
    found = dataclasses.replace(found, sources=found.sources or sources)  # a reader may have passed some over
    if not skipped:
        return found
    remark = f"Files of other formats were passed over: {len(skipped)} in all, the first being {skipped[0]}."
    return dataclasses.replace(found, remarks=(*found.remarks, remark))


def _find_files(names: list[str], skipped: list[Path]) -> dict[Path, Format]:
    """Each file that is named or lies in a named folder, once."""
    files: dict[Path, Format] = {}
    seen: set[str] = set()
    for path in map(Path, names):
        formats = files_in(path, skipped) if path.is_dir() else {path: find_format(path)}
        for file, entry in formats.items():
            if entry is None:
                raise unrecognised(file)
            if (absolute := os.path.abspath(file)) not in seen:  # noqa: PTH100
                seen.add(absolute)
                files[file] = entry
    return files


def _common_format(files: dict[Path, Format]) -> Format:
    (first, entry), *others = files.items()
    for path, other in others:
        if other is not entry or not entry.joins:
            raise InputError(
                f"{path}: this {other.name} file cannot be joined to {first}; give PSRFITS files, SIGPROC files, "
                "or one file of another format."
            )
    return entry


def _open_zarr(name: str, storage_options: dict[str, Any]) -> Observation:
    folder = Folder(name.rstrip("/") if is_url(name) else str(Path(name).absolute()), storage_options)
    try:
        node = folder.open_zarr()
    except ImportError as error:
        raise InputError(f"{name}: {error}; `pip install s3fs` adds S3.") from None
    except Exception as error:  # each file system has errors of its own
        raise InputError(
            f"{name}: no Zarr store can be read there ({error}); check the path, or copy it again."
        ) from None
    return (open_plain_zarr if kind_of(node.attrs) is None else open_store)(node, folder, name)
