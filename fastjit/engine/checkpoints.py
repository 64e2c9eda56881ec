"""What tasks leave for later ones: in memory, or in a scratch folder that outlasts a crash."""

from __future__ import annotations

import os
import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fastjit.formats.core.files import whole_file

_OVERHEAD_BYTES = 256  # of an object that holds no array
_MEMBER_HEADER = struct.Struct("<26xHH")  # of a zip file: it ends with the lengths of the two fields that follow it


@dataclass(frozen=True)
class BlockSums:
    """What the pass over the cube makes of one block. What it was not asked for is empty."""

    band: NDArray[np.float32]  # (row, bin): the weighted mean of the channels, drift left in; NaN where zapped
    row_weight: NDArray[np.float64]  # (row,); 0 where zapped
    row_level: NDArray[np.float64]  # (row,): the mean over the bins, which `band` lacks
    channel_rows: NDArray[np.int64]  # (channel,): rows that are not zapped
    groups: NDArray[np.float32]  # (group, subband, bin): weighted sums, less the drift that the pass was given
    group_weight: NDArray[np.float64]  # (group, subband)
    channel_toa: NDArray[np.float32]  # (row, channel), cycles, drift left in
    channel_toa_error: NDArray[np.float32]
    channel_snr: NDArray[np.float32]
    channel_amplitudes: NDArray[np.float32]  # (channel, harmonic): roots of summed powers, which might not fit
    window_parts: NDArray[np.int64]  # this and the rest are the fields of `ChannelSums`
    window_total: NDArray[np.float32]
    window_rows: NDArray[np.int64]
    window_levels: NDArray[np.int32]


@dataclass(frozen=True)
class Cost:
    """The seconds that a block took."""

    read: float
    kernels: float
    write: float


@dataclass(frozen=True)
class Checkpoint:
    """A block's sums. One that is saved travels as its path alone."""

    content: BlockSums | Path
    cost: Cost | None = None  # None if an earlier run made it

    @classmethod
    def keep(cls, sums: BlockSums, path: Path | None) -> Checkpoint:
        """Save the sums, unless there is no path or this worker cannot see its folder."""
        if path is None or not path.parent.is_dir():
            return cls(sums)
        with whole_file(path, path.parent) as file:
            np.savez(file, allow_pickle=False, **vars(sums))
        return cls(path)

    @classmethod
    def resume(cls, path: Path | None) -> Checkpoint | None:
        """What an earlier run saved, if it is all there and its checksums hold."""
        if path is None:
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                whole = archive.namelist() == [f"{name}.npy" for name in BlockSums.__dataclass_fields__]
                return cls(path) if whole and archive.testzip() is None else None
        except (OSError, EOFError, ValueError, NotImplementedError, zipfile.BadZipFile):
            return None

    @property
    def sums(self) -> BlockSums:
        """A saved array is read each time that it is used, and the others not at all."""
        if isinstance(self.content, Path):
            return cast(BlockSums, _SavedArrays(self.content))
        return self.content

    def __sizeof__(self) -> int:
        """Lets a Dask worker know when to spill it to disk."""
        if isinstance(self.content, Path):
            return _OVERHEAD_BYTES
        return _OVERHEAD_BYTES + sum(array.nbytes for array in vars(self.content).values())


@dataclass(frozen=True)
class _SavedArrays:
    path: Path

    def __getattr__(self, name: str) -> NDArray[Any]:
        """Read straight from the archive's bytes. Its checksums cost more than that, and matter only on resuming."""
        with self.path.open("rb") as file, zipfile.ZipFile(file) as archive:
            file.seek(archive.getinfo(f"{name}.npy").header_offset)
            name_bytes, extra_bytes = _MEMBER_HEADER.unpack(file.read(_MEMBER_HEADER.size))
            file.seek(name_bytes + extra_bytes, os.SEEK_CUR)
            return np.lib.format.read_array(file)


@dataclass(frozen=True)
class ScratchArray:
    """An array that every run makes anew, so that it needs no checksum and costs only a read to use again."""

    content: NDArray[Any] | Path

    @classmethod
    def keep(cls, array: NDArray[Any], path: Path | None) -> ScratchArray:
        if path is None or not path.parent.is_dir():
            array.flags.writeable = False  # many tasks share it
            return cls(array)
        with whole_file(path, path.parent) as file:
            np.save(file, array)
        return cls(path)

    def load(self) -> NDArray[Any]:
        return np.load(self.content) if isinstance(self.content, Path) else self.content

    def __sizeof__(self) -> int:
        return _OVERHEAD_BYTES + (0 if isinstance(self.content, Path) else self.content.nbytes)
