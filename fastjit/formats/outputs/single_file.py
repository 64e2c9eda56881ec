"""One output file or stream, which gets nothing until all of it is ready."""

import contextlib
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from fastjit.errors import InputError
from fastjit.formats.core.files import whole_file
from fastjit.formats.stores.chunks import is_url

#: A path, or a stream that takes text.
Destination = str | os.PathLike[str] | IO[str]


@contextlib.contextmanager
def output_file(output: Destination, overwrite: bool, inputs: Iterable[Any] = ()) -> Iterator[IO[bytes]]:
    """A file to write to. Any of `inputs` that is a path is never replaced."""
    if not isinstance(output, str | os.PathLike):
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            shutil.copyfileobj(io.TextIOWrapper(spool, "utf-8"), output)
        return
    path = Path(output)
    if is_url(os.fspath(output)) or path.is_dir():
        raise InputError(f"{output}: the output is one local file, not a folder or a URL; choose another -o.")
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        with path.open("wb") as file:
            yield file
        return
    _check_replacing(path, overwrite, inputs)
    target = path.resolve()  # through a link, not over it
    with contextlib.ExitStack() as stack:
        try:
            draft = stack.enter_context(whole_file(target, target.parent))
        except OSError as error:
            raise InputError(f"{output}: cannot write a file here ({error.strerror}); choose another -o.") from None
        yield draft
        _check_replacing(path, overwrite, ())  # another run may have got there first


def _check_replacing(path: Path, overwrite: bool, inputs: Iterable[Any]) -> None:
    if not path.exists():
        return
    if any(isinstance(one, str | os.PathLike) and Path(one).exists() and path.samefile(one) for one in inputs):
        raise InputError(f"{path}: it is one of the inputs; choose another -o.")
    if not overwrite:
        raise InputError(f"{path}: it already exists; add --overwrite to replace it, or choose another -o.")
