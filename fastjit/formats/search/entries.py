"""How `fastjit.open` recognises and opens search-mode data."""

from pathlib import Path

from fastjit.errors import InputError
from fastjit.formats.archives.entries import holds_search_data, is_timer
from fastjit.formats.core.decoding import decode, find_encoding, read_head
from fastjit.formats.format import Format, Hints
from fastjit.formats.search.joining import join_series
from fastjit.formats.search.presto import is_inf, open_presto
from fastjit.formats.search.products import with_polarisation
from fastjit.formats.search.psrfits_search import open_search_psrfits
from fastjit.formats.search.series import Series
from fastjit.formats.search.sigproc import open_sigproc
from fastjit.formats.search.sigproc_header import is_sigproc


def open_search_archives(paths: list[Path], name: str, hints: Hints) -> Series:
    """PSRFITS files, of which the first holds search-mode data."""
    for path in paths[1:]:
        if not holds_search_data(path):
            raise InputError(f"{path}: it is folded, and {paths[0]} holds search-mode data; give one kind.")
    series = join_series([open_search_psrfits(path) for path in paths], name)
    return with_polarisation(series, hints.polarisation)


def _open_sigproc(paths: list[Path], name: str, hints: Hints) -> Series:
    series = join_series([open_sigproc(path) for path in paths], name)
    return with_polarisation(series, hints.polarisation)


def companion(path: Path, suffix: str) -> Path:
    """The file of the same name but for its suffix, in small letters or in capitals."""
    capitals = path.with_suffix(suffix.upper())
    return capitals if capitals.exists() else path.with_suffix(suffix)


def _starts_inf(head: bytes) -> bool:
    if b"suffix" not in head.replace(b"\0", b"").lower():  # decoding binary data is slow
        return False
    found = find_encoding(head)
    return found is not None and is_inf(decode(head[found[1] :], found[0]))


def _is_presto(path: Path, head: bytes) -> bool:
    """A .dat file has no header, and may even look like text, so only its companion tells."""
    if _starts_inf(head):
        return True
    suffix = path.suffix.lower()
    headless = suffix == ".dat" or not (find_encoding(head) or is_timer(head) or suffix == ".inf")
    return headless and companion(path, ".inf").is_file()


def _open_presto(paths: list[Path], name: str, hints: Hints) -> Series:
    """A .dat file and its .inf file are one input, whether one is named or both."""
    descriptions = [path for path in paths if _starts_inf(read_head(path))]
    series = [path for path in paths if path not in descriptions]
    inf = descriptions[0] if descriptions else companion(series[0], ".inf")
    strangers = descriptions[1:] + series[1:] + [path for path in series if not companion(path, ".inf").samefile(inf)]
    if strangers:
        raise InputError(f"{strangers[0]}: it cannot be joined to {inf}; give one of PRESTO's series at a time.")
    data = series[0] if series else companion(inf, ".dat")
    return with_polarisation(open_presto(inf, data), hints.polarisation)


def _presto_files(path: Path) -> list[Path]:
    return [companion(path, ".inf"), companion(path, ".dat")]


SIGPROC = Format("SIGPROC", lambda _, head: is_sigproc(head), _open_sigproc, joins=True, in_folders=True)
PRESTO = Format("PRESTO", _is_presto, _open_presto, joins=True, companions=_presto_files)
