"""Opening any input as an observation."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fastjit.errors import InputError
from fastjit.formats.archives.mean_frequency import at_mean_frequency
from fastjit.formats.core.index_lists import IndexList, IndexRange
from fastjit.formats.core.observation import Observation, check_period_and_dm
from fastjit.formats.core.selection import select
from fastjit.formats.core.sources import Source, sources_of
from fastjit.formats.core.stamps import kind_of
from fastjit.formats.format import Format, Hints, Opened
from fastjit.formats.plain.axes import parse_axes, parse_state
from fastjit.formats.plain.in_memory import open_in_memory
from fastjit.formats.recognising import files_in, find_format, is_zarr, is_zipped_zarr
from fastjit.formats.search.series import Series
from fastjit.formats.stores.chunks import Folder, is_url
from fastjit.formats.stores.plain_zarr import open_plain_zarr, open_zarr_array
from fastjit.formats.stores.store import open_store, open_store_dataset
from fastjit.formats.unreadable import unrecognised
from fastjit.limits import MAX_BINS, MIN_BINS
from fastjit.naming import STATES
from fastjit.units import DM_UNIT, SECONDS, TURNS, number_in
from fastjit.wording import counted


def open_observation(
    source: Any,
    *,
    period: float | None = None,
    dm: float | None = None,
    polyco: str | os.PathLike[str] | None = None,
    bins: int | None = None,
    gate: float | None = None,
    dedisperse: str | None = None,
    axes: str | Sequence[str] | None = None,
    polarisation: str | None = None,
    rows: IndexRange | None = None,
    zap_rows: IndexList | None = None,
    zap_channels: IndexList | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Observation:
    """Open data lazily: the samples stay where they are until they are needed.

    `source` is a file of any supported format, a folder, a list of either, a Zarr store by path or URL, a NumPy,
    Dask or xarray array, or a pandas table. `period` (s), `dm` (pc cm⁻³) and `gate` (the turns that a profile spans)
    supply or override the metadata, and may be astropy quantities. Search-mode data are folded at the `period` or by
    the file `polyco`, into `bins` bins. `dedisperse` is "shift" to move the channels of single pulses across rows, or
    "rotate" to keep them in their own; by default the data decide.

    `axes` names those of an array or text, as in "bin,pulse", and `polarisation` says what its products are: "IQUV",
    "AABB", "AABBCRCI" or "INTEN". Without them, names and values decide, and `warnings` states any guess.
    `storage_options` go to fsspec with a URL.

    `rows` keeps a range, as in (100, 500) or "100:500". `zap_rows` and `zap_channels` give some a weight of 0: as text
    like "3,7,20:40", a list of indices and ranges, or a boolean mask. All three count from 0 in `source` as it is
    given, and a range leaves out its end.
    """
    period = number_in(period, SECONDS, "period")
    dm = number_in(dm, DM_UNIT, "dm")
    gate = number_in(gate, TURNS, "gate")
    options = period, dm, polyco, bins, gate, dedisperse, axes, polarisation
    if isinstance(source, Observation) and all(option is None for option in options):
        return select(source, rows, zap_rows, zap_channels)
    hints = Hints(
        period=period,
        dm=dm,
        bins=int(bins) if isinstance(bins, np.integer) else bins,
        axes=None if axes is None else parse_axes(axes),
        polarisation=None if polarisation is None else parse_state(polarisation),
        storage_options=storage_options or {},
    )
    found = _open(source, hints)
    if isinstance(found, Series):
        if gate is not None or dedisperse is not None:
            raise InputError(f"{found.name}: it is folded into whole rotations; leave out --gate and --dedisperse.")
        from fastjit.formats.search.folding import fold_series  # Numba is slow to import, so only when it is needed

        folded = fold_series(found, period, None if polyco is None else Path(polyco).expanduser(), dm, bins)
        folded = dataclasses.replace(folded, sources=found.sources + sources_of(polyco))
        return select(folded, rows, zap_rows, zap_channels)
    if polyco is not None or bins not in (None, found.bins):
        option = "--bins" if polyco is None else "--polyco"
        raise InputError(f"{found.name}: it is already folded, into {found.bins} bins; leave out {option}.")
    found = select(found, rows, zap_rows, zap_channels)
    observation = _in_state(found, hints.polarisation).overriding(period, dm, gate, dedisperse)
    if dedisperse or observation.lag is None:
        return observation
    from fastjit.formats.core.row_edges import choose_dedispersion

    return choose_dedispersion(observation)


def _in_state(observation: Observation, state: str | None) -> Observation:
    if state is None:
        return observation
    held = observation.cube.shape.polarisations
    if state != "INTEN" and held != len(STATES[state]):
        raise InputError(
            f"{observation.name}: it has {counted(held, 'product')}, and {state} has {len(STATES[state])}; "
            "check --polarisation, or say with --axes where they lie."
        )
    return dataclasses.replace(observation, header=dataclasses.replace(observation.header, polarisation=state))


def open_template(source: Any, bins: int, gate: float = 1.0) -> Observation:
    """The profiles of a template for data whose `bins` span `gate` turns. A model is drawn with these bins."""
    found = _open(source, Hints(template_bins=bins, template_gate=gate))
    if isinstance(found, Series):
        raise InputError(f"{found.name}: it is a time series; make a template from it with `fastjit template`.")
    # The rows are summed, so their rotations may mix.
    return at_mean_frequency(found.overriding(None, None, None, "rotate"))


def _open(source: Any, hints: Hints) -> Opened:
    if isinstance(source, Observation):
        _refuse_axes(source.name, hints)
        return source
    if isinstance(source, str | os.PathLike):
        return _open_paths([os.fspath(source)], hints)
    if isinstance(source, list | tuple) and all(isinstance(item, str | os.PathLike) for item in source):
        return _open_paths([os.fspath(item) for item in source], hints)
    return dataclasses.replace(_open_object(source, hints), sources=sources_of(source))


def _open_object(source: Any, hints: Hints) -> Observation:
    if hasattr(source, "data_vars") and kind_of(source.attrs) is not None:
        _refuse_axes("the dataset", hints)
        return open_store_dataset(source)
    if isinstance(source, zarr.Array):
        return open_zarr_array(source, hints)
    return open_in_memory(source, hints)


def _refuse_axes(name: str, hints: Hints) -> None:
    if hints.axes is not None:
        raise InputError(f"{name}: its format says what its axes are; leave out --axes.")


def _open_paths(names: list[str], hints: Hints) -> Opened:
    if not names:
        raise InputError("No input was given; name a file, a folder or a store.")
    names = [os.path.expanduser(name) for name in names]  # noqa: PTH111
    check_period_and_dm(names[0], hints.period, None)
    if hints.bins is not None and not (MIN_BINS <= hints.bins <= MAX_BINS and hints.bins == int(hints.bins)):
        raise InputError(f"{names[0]}: a profile cannot have {hints.bins} bins; give {MIN_BINS} to {MAX_BINS}.")
    if len(names) == 1 and (is_url(names[0]) or is_zarr(Path(names[0])) or is_zipped_zarr(Path(names[0]))):
        store = Source.watched(names[0].rpartition("::")[2].removeprefix("file://"))
        return dataclasses.replace(_open_zarr(names[0], hints), sources=(store,))
    skipped: list[Path] = []
    files = _find_files(names, skipped)
    name = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"
    entry = _common_format(files)
    if not entry.takes_axes:
        _refuse_axes(name, hints)
    sources = tuple(Source.watched(one) for path in files for one in (path, *entry.companions(path)))
    found = entry.open(list(files), name, hints)
    found = dataclasses.replace(found, sources=found.sources or sources)  # a reader may have passed some over
    if not skipped:
        return found
    remark = f"Other files were passed over: {len(skipped)} in all, the first being {skipped[0]}."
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
                f"{path}: this {other.name} file cannot be joined to {first}; give PSRFITS, SIGPROC or text files, "
                "or one file of another format."
            )
    return entry


def _open_zarr(name: str, hints: Hints) -> Observation:
    location = name.rstrip("/") if is_url(name) else str(Path(name).absolute())
    if not is_url(name) and Path(name).is_file():
        location = f"zip://::{location}"
    folder = Folder(location, hints.storage_options)
    try:
        node = folder.open_zarr()
        kind = kind_of(node.attrs)
        arrays = dict(sorted(node.arrays())) if isinstance(node, zarr.Group) else {"": node}
    except ImportError as error:
        raise InputError(f"{name}: {error}; `pip install s3fs` adds S3.") from None
    except Exception as error:  # each file system has errors of its own
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{name}: no Zarr store can be read there ({cause}); check the path, or copy it again."
        ) from None
    if kind is None:
        return open_plain_zarr(arrays, dict(node.attrs), folder, name, hints)
    _refuse_axes(name, hints)
    return open_store(arrays, dict(node.attrs), folder, name)
