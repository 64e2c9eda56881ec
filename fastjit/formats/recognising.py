"""The table of formats: telling what a file is, and finding the files of an observation in a folder."""

import os
import re
import zipfile
from pathlib import Path

from fastjit.errors import InputError
from fastjit.formats.archives.entries import holds_search_data, is_fits, open_archives
from fastjit.formats.core.decoding import read_head
from fastjit.formats.core.files import WORK_FOLDER
from fastjit.formats.core.sources import ZARR_MARKS
from fastjit.formats.format import Format, Hints, Opened
from fastjit.formats.plain.npy import NPY
from fastjit.formats.plain.npz import NPZ
from fastjit.formats.plain.text import TEXT
from fastjit.formats.search.entries import PRESTO, SIGPROC, open_search_archives
from fastjit.formats.unreadable import unrecognised


def _open_psrfits(paths: list[Path], name: str, hints: Hints) -> Opened:
    """The first file tells the mode, since a folder may hold a file for each of very many pulses."""
    opener = open_search_archives if holds_search_data(paths[0]) else open_archives
    return opener(paths, name, hints)


#: A file is of the first format that recognises it. A folder is read as the first format that it holds.
FORMATS = (
    Format("PSRFITS", is_fits, _open_psrfits, joins=True, in_folders=True),
    NPY,
    NPZ,
    SIGPROC,
    PRESTO,
    TEXT,
)


def find_format(path: Path) -> Format | None:
    head = read_head(path)
    return next((entry for entry in FORMATS if head and entry.recognises(path, head)), None)


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ZARR_MARKS)


def is_zipped_zarr(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return not set(ZARR_MARKS).isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def files_in(folder: Path, skipped: list[Path]) -> dict[Path, Format]:
    """A folder's files of one format, in the order of the numbers in their names. Others go on `skipped`."""
    if is_zarr(folder):
        raise InputError(f"{folder}: a store cannot be joined with other inputs; give it alone.")
    paths = [Path(entry) for entry in os.scandir(folder) if not entry.is_dir() and not entry.name.startswith(".")]
    formats = {path: find_format(path) for path in sorted(paths, key=_natural_order)}
    found: dict[Path, Format] = {}
    for entry in FORMATS:
        own = [path for path in formats if formats[path] is entry]
        if entry.in_folders and own and not found:
            found = dict.fromkeys(entry.members(own), entry)
    if not found:
        raise _no_observation(folder, formats)
    suffixes = {path.suffix for path in found}
    for path in formats:
        if path not in found:
            other_kind = formats[path] not in found.values()
            if (
                other_kind and path.suffix in suffixes and (path.suffix or not read_head(path))
            ):  # one of the set, broken
                raise unrecognised(path)
            skipped.append(path)
    return found


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _no_observation(folder: Path, formats: dict[Path, Format | None]) -> InputError:
    if (folder / WORK_FOLDER).exists():
        return InputError(f"{folder}: it is unfinished; run the command that was writing it again to resume.")
    first = next(iter(formats), None)
    if (folder / "summary.json").exists():
        way = "It holds results, which `fastjit report` and `fastjit csv` take."
    elif first is None:
        way = "Check the path."
    elif formats[first] is None:
        way = str(unrecognised(first))
    else:
        way = f"Name one file, such as {first.name}."
    return InputError(
        f"{folder}: this folder is not a Zarr store and holds no PSRFITS, SIGPROC or numbered text files. {way}"
    )
