"""What the pass over the cube leaves of each block, in memory or in a file that outlasts a crash."""

from __future__ import annotations

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.files import whole_file


@dataclass(frozen=True)
class Piece:
    """Named arrays. A piece that is saved travels as its path alone."""

    content: dict[str, NDArray[Any]] | Path
    seconds: dict[str, float] = field(default_factory=dict)  # what making it cost; empty if it was resumed

    @classmethod
    def keep(cls, arrays: dict[str, NDArray[Any]], path: Path | None) -> Piece:
        """Save the arrays, unless there is no path or this worker cannot see its folder."""
        if path is None or not path.parent.is_dir():
            return cls(arrays)
        with whole_file(path, path.parent) as file:
            np.savez(file, allow_pickle=False, **arrays)
        return cls(path)

    @classmethod
    def resume(cls, path: Path | None) -> Piece | None:
        """The piece that an earlier run saved, if its checksums hold."""
        if path is None:
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                return cls(path) if archive.namelist() and archive.testzip() is None else None
        except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return None

    def __getitem__(self, name: str) -> NDArray[Any]:
        if isinstance(self.content, dict):
            return self.content[name]
        with np.load(self.content) as archive:
            return np.asarray(archive[name])

    def __sizeof__(self) -> int:
        """Lets a Dask worker know when to spill it to disk."""
        return 256 + (sum(array.nbytes for array in self.content.values()) if isinstance(self.content, dict) else 0)


def joined(name: str, pieces: tuple[Piece, ...]) -> NDArray[Any]:
    """One array of consecutive pieces."""
    return pieces[0][name] if len(pieces) == 1 else np.concatenate([piece[name] for piece in pieces])
