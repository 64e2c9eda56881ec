"""Adding files to a finished results folder, so that the next `analyze --overwrite` knows them as its own."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

from fastjit.errors import InputError
from fastjit.formats.core.files import WORK_FOLDER, whole_file
from fastjit.formats.outputs.folder import clear_unless_interrupted, lock_folder
from fastjit.formats.stores.chunks import is_url
from fastjit.results.stored import SUMMARY, StoredResults


@contextlib.contextmanager
def locked_results(folder: Path) -> Iterator[StoredResults]:
    """The results in a folder, which no other fastjit can replace meanwhile."""
    work = folder / WORK_FOLDER
    with lock_folder(folder):
        try:
            if (work / "moves").exists():
                raise InputError(f"{folder}: analyze was stopped while it replaced these results; run it again.")
            yield StoredResults.open(folder)
        finally:
            clear_unless_interrupted(work)


def add_to_results(results: StoredResults, files: dict[str, bytes]) -> None:
    """Write files into the folder of `locked_results`. Only those that its summary lists are ever replaced."""
    folder = results.folder
    listed = results.summary["files"]
    assert folder
    new = [name for name in files if name not in listed]
    for name in new:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder}: it holds {name}, which fastjit did not write; move it, or give -o.")
    if new:
        # The summary goes first: a file that it lists may be missing, but one that it does not list is a user's.
        files = {SUMMARY: json.dumps(results.summary | {"files": listed + new}, indent=2).encode() + b"\n"} | files
    _write_all(folder, folder / WORK_FOLDER, files)


def write_files(named: str | os.PathLike[str], folder: Path, files: dict[str, bytes], overwrite: bool) -> None:
    """Write files into any folder, which the user `named` so."""
    if is_url(os.fspath(named)):
        raise InputError(f"{named}: output goes to a folder, not a URL; write it locally and upload it.")
    for path in (folder / name for name in files):
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path}: it already exists; add --overwrite to replace it, or choose another -o.")
    _write_all(folder, folder, files)


def _write_all(folder: Path, staging: Path, files: dict[str, bytes]) -> None:
    """No file takes its place until all are written, and then they do so in order."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            for name, content in reversed(files.items()):
                draft = stack.enter_context(whole_file(folder / name, staging))
                draft.write(content)
                draft.flush()
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}); give another folder as -o.") from None
