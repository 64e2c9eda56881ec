"""Recognising an input by its content, and opening it."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import zarr

from fastjit.errors import InputError
from fastjit.formats import fits, npy
from fastjit.formats.arrays import open_array, open_data_array
from fastjit.formats.chunks import Folder, is_url
from fastjit.formats.files import open_input
from fastjit.formats.observation import Observation
from fastjit.formats.output import WORK_FOLDER
from fastjit.formats.plain_zarr import open_plain_zarr
from fastjit.formats.psrfits import open_psrfits
from fastjit.formats.stamps import kind_of
from fastjit.formats.store import open_dataset, open_store

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


def open_observation(
    source: Any, *, period: float | None = None, dm: float | None = None, storage_options: dict[str, Any] | None = None
) -> Observation:
    """Open data lazily: only the metadata are read.

    `source` is a file, a folder of PSRFITS files, a list of either, a Zarr store by path or URL, or a
    NumPy, Dask or xarray array of shape (pulse, channel, bin) or (pulse, bin). `period` (s) and `dm`
    (pc cm⁻³) supply or override the metadata. `storage_options` go to fsspec with a URL.
    """
    if isinstance(source, Observation):
        observation = source
    elif isinstance(source, str | os.PathLike):
        observation = _open_paths([os.fspath(source)], storage_options or {})
    elif isinstance(source, list | tuple) and all(isinstance(item, str | os.PathLike) for item in source):
        observation = _open_paths([os.fspath(item) for item in source], storage_options or {})
    elif hasattr(source, "data_vars"):
        observation = open_dataset(source)
    elif hasattr(source, "dims"):
        observation = open_data_array(source)
    elif isinstance(source, zarr.Array):
        import dask.array

        observation = open_array(dask.array.from_zarr(source))
    else:
        observation = open_array(source)
    return observation.overriding(period, dm)


def _open_paths(names: list[str], storage_options: dict[str, Any]) -> Observation:
    if not names:
        raise InputError("No input was given; name a file, a folder or a store.")
    if len(names) == 1 and (is_url(names[0]) or _is_zarr(Path(names[0]))):
        return _open_zarr(names[0], storage_options)
    files: dict[str, Path] = {}
    skipped: list[Path] = []
    for path in map(Path, names):
        found = _psrfits_in(path, skipped) if path.is_dir() else [path]
        files |= {os.path.abspath(file): file for file in found}  # noqa: PTH100
    paths = list(files.values())
    if len(paths) == 1 and _head(paths[0]).startswith(npy.MAGIC):
        return npy.open_npy(paths[0])
    for path in map(Path, names):
        if not path.is_dir() and not (head := _head(path)).startswith(fits.MAGIC):
            raise InputError(f"{path}: {_why_not(path, head)}")
    observation = open_psrfits(paths, names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more")
    if not skipped:
        return observation
    warning = f"{len(skipped)} files are not PSRFITS and were passed over, the first being {skipped[0]}."
    return dataclasses.replace(observation, warnings=(*observation.warnings, warning))


def _head(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(128)


def _why_not(path: Path, head: bytes) -> str:
    if not head:
        return "the file is empty; copy or write it again."
    if head.startswith(npy.MAGIC):
        return "only PSRFITS files can be joined; give one .npy file at a time."
    if re.fullmatch(rb"\d\d-\d\d-\d{4}\0", head[88:99]):  # Timer has no magic number, but its date is always here
        return f"this is a Timer archive; convert it with `pam -a PSRFITS -e fits {path.name}`."
    return "its format is not recognised; give fold-mode PSRFITS, a .npy file or a Zarr store."


def _is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def _psrfits_in(folder: Path, skipped: list[Path]) -> list[Path]:
    """A folder's PSRFITS files, in the order of the numbers in their names. Others go on `skipped`."""
    if _is_zarr(folder):
        raise InputError(f"{folder}: a store cannot be joined with other inputs; give it alone.")
    if (folder / WORK_FOLDER).exists():
        raise InputError(f"{folder}: it is unfinished; run the command that was writing it again to resume.")
    entries = [Path(entry) for entry in os.scandir(folder) if not entry.is_dir() and not entry.name.startswith(".")]
    entries.sort(
        key=lambda path: [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]
    )
    heads = {path: _head(path) for path in entries}
    found = [path for path in entries if heads[path].startswith(fits.MAGIC)]
    suffixes = {path.suffix for path in found}
    for path in entries:
        if not heads[path].startswith(fits.MAGIC):
            if path.suffix in suffixes and (path.suffix or not heads[path]):  # one of the set, but broken
                raise InputError(f"{path}: {_why_not(path, heads[path])}")
            skipped.append(path)
    if not found:
        example = f" {entries[0].name}: {_why_not(entries[0], heads[entries[0]])}" if entries else " Check the path."
        raise InputError(f"{folder}: this folder is not a Zarr store and holds no PSRFITS files.{example}")
    return found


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
