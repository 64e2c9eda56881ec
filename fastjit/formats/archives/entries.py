"""How `fastjit.open` recognises and opens archives."""

import re
from pathlib import Path

from fastjit.formats.archives import fits
from fastjit.formats.archives.psrfits import open_psrfits
from fastjit.formats.archives.psrfits_file import is_search_mode, read_units
from fastjit.formats.core.files import open_input
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Hints


def is_fits(path: Path, head: bytes) -> bool:
    return head.startswith(fits.MAGIC)


def is_timer(head: bytes) -> bool:
    """A Timer archive has no magic number, but its date is always in one place."""
    return bool(re.fullmatch(rb"\d\d-\d\d-\d{4}\0", head[88:99]))


def holds_search_data(path: Path) -> bool:
    with open_input(path) as file:
        return is_search_mode(read_units(file))


def open_archives(paths: list[Path], name: str, hints: Hints) -> Observation:
    return open_psrfits(paths, name)
