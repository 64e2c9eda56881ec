"""An output folder that changes only when a job has succeeded, and that remembers a job that was interrupted.

A job builds its output in a hidden work folder inside the output folder, under a lock, and then moves
it into place. Nothing that fastjit did not write is ever replaced or deleted.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock

from fastjit.errors import InputError
from fastjit.formats.core.files import WORK_FOLDER
from fastjit.formats.core.sources import Source, check_not_inputs
from fastjit.formats.core.stamps import PULSES, kind_of
from fastjit.formats.stores.chunks import is_url
from fastjit.version import __version__

logger = logging.getLogger(__name__)

#: What an analysis may write. Whether it does is known only at its end, which is too late to refuse.
RESULT_FILES = frozenset(["summary.json", "results.zarr", "report.html", "noise.par", "model.toml", "correction.json"])


@dataclass(frozen=True)
class Job:
    """Folders that last until the job succeeds. Whatever is in `staging` then moves to the output."""

    scratch: Path

    @property
    def staging(self) -> Path:
        return self.scratch / "new"


@contextlib.contextmanager
def output_folder(
    location: str | os.PathLike[str], kind: str, identity: str | None, overwrite: bool, sources: Iterable[Source] = ()
) -> Iterator[Job]:
    """Run a job that writes a store or results, as `kind` says, and that never replaces any of `sources`.

    An interrupted job with the same `identity` finds its folders as it left them; None never resumes.
    """
    if is_url(os.fspath(location)):
        raise InputError(f"{location}: output goes to a folder, not a URL; write it locally and upload it.")
    folder = Path(location).expanduser().absolute()
    work = folder / WORK_FOLDER
    created = not folder.exists()
    with lock_folder(location):
        try:
            _finish_moving(folder)
            earlier = _earlier_output(folder, kind)
            _check_replacing(folder, kind, earlier, overwrite, sources)
        except InputError:
            clear_unless_interrupted(work)
            raise
        job = _claim(work, identity)
        try:
            yield job
        except InputError:
            _clear(work, folder if created else None)
            raise
        _commit(folder, job, earlier, kind)  # if this is refused, the work is kept for the next run
        _clear(work, None)


def clear_unless_interrupted(work: Path) -> None:
    """Remove a work folder that holds no job to resume."""
    if not any(entry.is_dir() for entry in work.iterdir()):
        _clear(work, None)


def lock_folder(location: str | os.PathLike[str]) -> contextlib.AbstractContextManager[object]:
    """Make the work folder, and keep every other fastjit out of it."""
    work = Path(location).expanduser() / WORK_FOLDER
    try:
        work.mkdir(parents=True, exist_ok=True)
        return filelock.FileLock(work.absolute() / "lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{location}: another fastjit is writing here; wait for it, or choose another -o.") from None
    except OSError as error:
        raise InputError(f"{location}: cannot write a folder here ({error.strerror}); choose another -o.") from None


def _mark(kind: str) -> str:
    """The file that says what a folder holds. It is the first to go and the last to arrive."""
    return "zarr.json" if kind == PULSES else "summary.json"


def _names_in(folder: Path) -> set[str]:
    return {entry.name for entry in folder.iterdir()} - {WORK_FOLDER}


def _earlier_output(folder: Path, kind: str) -> list[str]:
    """The names of what an earlier run wrote here."""
    names = _names_in(folder)
    try:
        content = json.loads((folder / _mark(kind)).read_bytes())
        attributes = content["attributes"] if kind == PULSES else content
        return [name for name in attributes["files"] if name in names] if kind_of(attributes) == kind else []
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def _check_replacing(folder: Path, kind: str, earlier: list[str], overwrite: bool, sources: Iterable[Source]) -> None:
    check_not_inputs([folder / name for name in earlier], sources, folder)
    if earlier and not overwrite:
        raise InputError(f"{folder}: it already holds {kind}; add --overwrite to replace them, or choose another -o.")
    foreign = _names_in(folder) - set(earlier)
    if kind != PULSES:
        foreign &= RESULT_FILES | {_mark(PULSES)}
    elif earlier:
        return  # a new store must have a folder to itself, but notes may be kept in it later
    if foreign:
        raise _in_the_way(folder, min(foreign))


def _in_the_way(folder: Path, name: str) -> InputError:
    return InputError(
        f"{folder}: it holds {name}, which is not this command's to replace; move it, or choose another -o."
    )


def _claim(work: Path, identity: str | None) -> Job:
    name = hashlib.sha256(f"{__version__} {identity or uuid.uuid4()}".encode()).hexdigest()[:32]
    for entry in work.iterdir():
        if entry.is_dir() and entry.name != name:
            shutil.rmtree(entry, ignore_errors=True)
    job = Job(work / name)
    if job.scratch.exists():
        logger.info("Resuming an interrupted run.")
    job.staging.mkdir(parents=True, exist_ok=True)
    return job


def _commit(folder: Path, job: Job, earlier: list[str], kind: str) -> None:
    work = folder / WORK_FOLDER
    new = sorted(os.listdir(job.staging), key=lambda name: name == _mark(kind))  # noqa: PTH208
    for name in new:
        if name not in earlier and os.path.lexists(folder / name):
            raise _in_the_way(folder, name)
    if earlier:
        _flush(job.staging)  # or a power cut could take the new as well as the old
    (job.scratch / "old").mkdir(exist_ok=True)
    scratch = job.scratch.relative_to(folder)
    moves = [(name, f"{scratch}/old/{name}") for name in sorted(earlier, key=lambda name: name != _mark(kind))]
    moves += [(f"{scratch}/new/{name}", name) for name in new]
    (work / "moves.draft").write_text(json.dumps(moves))
    (work / "moves.draft").replace(work / "moves")
    try:
        _finish_moving(folder)
    except BaseException:
        for source, target in reversed(moves):
            _move(folder / target, folder / source)
        (work / "moves").unlink(missing_ok=True)
        raise


def _finish_moving(folder: Path) -> None:
    """Carry out the listed moves. A run that was killed among them is completed by the next."""
    listing = folder / WORK_FOLDER / "moves"
    if listing.exists():
        for source, target in json.loads(listing.read_text()):
            _move(folder / source, folder / target)
        listing.unlink()


def _move(source: Path, target: Path) -> None:
    if os.path.lexists(source) and not os.path.lexists(target):
        source.rename(target)


def _flush(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _clear(work: Path, empty_folder: Path | None) -> None:
    shutil.rmtree(work, ignore_errors=True)
    if empty_folder:
        with contextlib.suppress(OSError):
            empty_folder.rmdir()
