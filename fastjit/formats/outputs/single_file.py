"""One output file or stream, which gets nothing until all of it is ready."""

import contextlib
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from fastjit.errors import InputError
from fastjit.formats.core.files import whole_file
from fastjit.formats.core.sources import Source, check_not_inputs
from fastjit.formats.stores.chunks import is_url

#: A path, or a stream that takes text.
Destination = str | os.PathLike[str] | IO[str]


@contextlib.contextmanager
def output_file(output: Destination, overwrite: bool, sources: Iterable[Source] = ()) -> Iterator[IO[bytes]]:
    """A file to write to, which never replaces any of `sources`.

    It has no name until it is whole, so a run that is killed leaves nothing behind.
    """
    if not isinstance(output, str | os.PathLike):
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            shutil.copyfileobj(io.TextIOWrapper(spool, "utf-8"), output)
        return
    path = Path(output).expanduser()
    if is_url(os.fspath(output)) or path.is_dir():
        raise InputError(f"{output}: the output is one local file, not a folder or a URL; choose another -o.")
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        with path.open("wb") as file:
            yield file
        return
    check_not_inputs([path], sources)
    _check_replacing(path, overwrite)
    target = path.resolve()  # through a link, not over it
    with contextlib.ExitStack() as stack:
        try:
            spool = stack.enter_context(tempfile.TemporaryFile(dir=target.parent))
        except OSError as error:
            raise InputError(f"{output}: cannot write a file here ({error.strerror}); choose another -o.") from None
        yield spool
        spool.seek(0)
        with whole_file(target, target.parent) as draft:
            shutil.copyfileobj(spool, draft)
            draft.flush()
            if target.exists():
                os.fsync(draft.fileno())  # or a power cut could take the new as well as the old
            _check_replacing(path, overwrite)  # another run may have got there first


def _check_replacing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path}: it already exists; add --overwrite to replace it, or choose another -o.")
