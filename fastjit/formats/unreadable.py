"""Saying what a file is when it is of no format that fastjit reads."""

import re
from pathlib import Path

from fastjit.errors import InputError
from fastjit.formats.archives.entries import is_timer
from fastjit.formats.core.decoding import find_encoding, read_head

_PACKED = {b"\x1f\x8b": "gunzip", b"BZh": "bunzip2", b"\xfd7zXZ": "unxz", b"\x28\xb5\x2f\xfd": "unzstd"}
_SUPPORTED = "give PSRFITS, SIGPROC or PRESTO data, profiles as text, .npy or .npz, or a Zarr store"


def unrecognised(path: Path) -> InputError:
    """Why a file cannot be read, and what to do about it."""
    head = read_head(path)
    cause = f"its format is not recognised; {_SUPPORTED}"
    if not head:
        cause = "the file is empty; copy or write it again"
    elif is_timer(head):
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
        cause = f"it has no header; if it is PRESTO's, put {path.with_suffix('.inf').name} beside it"
    elif not any(head):
        cause = "it starts with nothing but zeros; copy or write it again"
    return InputError(f"{path}: {cause}.")
