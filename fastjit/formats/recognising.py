"""Telling what a file is from its first bytes, and finding the files of an observation in a folder."""

import enum
import os
import re
import stat
from pathlib import Path

from fastjit.errors import InputError
from fastjit.formats.archives import fits
from fastjit.formats.core.decoding import HEAD_BYTES, decode, find_encoding
from fastjit.formats.core.files import open_input
from fastjit.formats.outputs.folder import WORK_FOLDER
from fastjit.formats.plain import npy, npz
from fastjit.formats.search.presto import is_inf
from fastjit.formats.search.sigproc import is_sigproc

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_PACKED = {b"\x1f\x8b": "gunzip", b"BZh": "bunzip2", b"\xfd7zXZ": "unxz", b"\x28\xb5\x2f\xfd": "unzstd"}
_SUPPORTED = "give PSRFITS, SIGPROC or PRESTO data, profiles as text, .npy or .npz, or a Zarr store"


class Kind(enum.Enum):
    FITS = "PSRFITS"
    SIGPROC = "SIGPROC"
    INF = "PRESTO's .inf"
    DAT = "PRESTO's .dat"
    NPY = ".npy"
    NPZ = ".npz"
    TEXT = "text"


def read_head(path: Path) -> bytes:
    try:
        if stat.S_ISFIFO(path.stat().st_mode):
            raise InputError(f"{path}: it is a pipe, which can be read only once; save it to a file.")
    except OSError:
        pass  # opening it will say why
    with open_input(path) as file:
        return file.read(HEAD_BYTES)


def find_kind(path: Path) -> Kind | None:
    head = read_head(path)
    for magic, kind in ((fits.MAGIC, Kind.FITS), (npy.MAGIC, Kind.NPY), (npz.MAGIC, Kind.NPZ)):
        if head.startswith(magic):
            return kind
    if is_sigproc(head):
        return Kind.SIGPROC
    found = find_encoding(head) if head else None
    if found and is_inf(decode(head[found[1] :], found[0])):
        return Kind.INF
    # A .dat file has no header, and may even look like text, so only its companion tells.
    headless = path.suffix.lower() == ".dat" or not (found or _is_timer(head) or path.suffix.lower() == ".inf")
    if head and headless and inf_of(path).is_file():
        return Kind.DAT
    return Kind.TEXT if found else None


def companion(path: Path, suffix: str) -> Path:
    """The file of the same name but for its suffix, in small letters or in capitals."""
    return capitals if (capitals := path.with_suffix(suffix.upper())).exists() else path.with_suffix(suffix)


def inf_of(path: Path) -> Path:
    return companion(path, ".inf")


def unrecognised(path: Path) -> InputError:
    """Why a file cannot be read, and what to do about it."""
    head, cause = read_head(path), f"its format is not recognised; {_SUPPORTED}"
    if not head:
        cause = "the file is empty; copy or write it again"
    elif _is_timer(head):
        cause = f"this is a Timer archive; convert it with `pam -a PSRFITS -e fits {path.name}`"
    elif tool := next((tool for magic, tool in _PACKED.items() if head.startswith(magic)), None):
        cause = f"it is compressed; unpack it with `{tool}`"
    elif re.match(rb"\x80[\x02-\x05]", head):
        cause = "it is pickled, which is unsafe to load and so not recognised; save the array with `numpy.save`"
    elif head.startswith(b"version https://git-lfs"):
        cause = "it is only a pointer to the data; fetch them with `git lfs pull`"
    elif re.search(rb"^FORMAT 1", head, re.MULTILINE):
        cause = f"it holds TOAs, not profiles; {_SUPPORTED}"
    elif find_encoding(head):
        cause = f"its text is not recognised, since no line near its start holds numbers alone; {_SUPPORTED}"
    elif path.suffix == ".dat":
        cause = f"it has no header; if it is PRESTO's, put {inf_of(path).name} beside it"
    elif not any(head):
        cause = "it starts with nothing but zeros; copy or write it again"
    return InputError(f"{path}: {cause}.")


def _is_timer(head: bytes) -> bool:
    return bool(re.fullmatch(rb"\d\d-\d\d-\d{4}\0", head[88:99]))  # it has no magic number, but its date is always here


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def files_in(folder: Path, skipped: list[Path]) -> dict[Path, Kind]:
    """A folder's PSRFITS files, or else its SIGPROC files, by the numbers in their names. Others go on `skipped`."""
    if is_zarr(folder):
        raise InputError(f"{folder}: a store cannot be joined with other inputs; give it alone.")
    if (folder / WORK_FOLDER).exists():
        raise InputError(f"{folder}: it is unfinished; run the command that was writing it again to resume.")
    entries = [Path(entry) for entry in os.scandir(folder) if not entry.is_dir() and not entry.name.startswith(".")]
    entries.sort(
        key=lambda path: [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]
    )
    kinds = {path: find_kind(path) for path in entries}
    wanted = Kind.FITS if Kind.FITS in kinds.values() else Kind.SIGPROC
    found = [path for path in entries if kinds[path] is wanted]
    suffixes = {path.suffix for path in found}
    for path in entries:
        if kinds[path] is not wanted:
            if path.suffix in suffixes and (path.suffix or not read_head(path)):  # one of the set, but broken
                raise unrecognised(path)
            skipped.append(path)
    if not found:
        way = f"Name one file, such as {entries[0].name}." if entries else "Check the path."
        if (folder / "summary.json").exists():
            way = "It holds results, which `fastjit report` and `fastjit csv` take."
        elif entries and not kinds[entries[0]]:
            way = str(unrecognised(entries[0]))
        raise InputError(f"{folder}: this folder is not a Zarr store and holds no PSRFITS or SIGPROC files. {way}")
    return dict.fromkeys(found, wanted)
