"""NumPy's .npz files: an array of profiles, and perhaps their weights, period, DM and coordinates."""

import dataclasses
import io
import math
import struct
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.files import open_input, stamp
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Format, Hints
from fastjit.formats.plain.described import open_bundle
from fastjit.formats.plain.grids import Grid, MemoryGrid, Region
from fastjit.formats.plain.inflating import Inflating, Member, check_member
from fastjit.formats.plain.npy import Layout, NpyGrid, check_size, read_layout, rows_of
from fastjit.formats.plain.tables import without_labels
from fastjit.formats.plain.variables import Variable, bundle_of
from fastjit.limits import MAX_POLARISATIONS, MAX_WHOLE_BYTES

MAGIC = b"PK\x03\x04"
_SMALL_BYTES = 2**12  # an array of no more is read at once
_NAME_LENGTHS = 26  # the place of two lengths in a member's header, which ends just after them


@dataclass
class MemberGrid(NpyGrid):
    """An array in a zip file. Its checksum is tested when it is first read, as most arrays never are."""

    member: Member
    checked: bool = False

    @property
    def is_encoded(self) -> bool:
        return self.member.deflated

    def open(self) -> IO[bytes]:
        return cast(IO[bytes], Inflating(self.member)) if self.member.deflated else super().open()

    def check(self) -> None:
        if not self.checked:
            check_member(self.member)
            self.checked = True

    def read(self, region: Region, buffer: str | None = None) -> NDArray[Any]:
        self.check()
        if not self.member.deflated:
            return super().read(region, buffer)
        if self.fortran_order:
            return self._read_in_order(self.shape[::-1], region[::-1], buffer).T
        return self._read_in_order(self.shape, region, buffer)

    def can_step_along(self, axis: int) -> bool:
        slower = self.shape[axis + 1 :] if self.fortran_order else self.shape[:axis]
        return not self.member.deflated or math.prod(slower) <= MAX_POLARISATIONS


def _open(paths: list[Path], name: str, hints: Hints) -> Observation:
    (path,) = paths
    try:
        with open_input(path) as file, zipfile.ZipFile(file) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            if not entries:
                raise InputError(f"{name}: this zip file holds no NumPy arrays; unpack it, and give the files in it.")
            layouts = [read_layout(name, archive.open(entry)) for entry in entries]
            # Objects cannot be loaded safely, and matter only if there is nothing else.
            safe = [pair for pair in zip(entries, layouts, strict=True) if not pair[1].dtype.hasobject]
            variables = [
                Variable.named(entry.filename.removesuffix(".npy"), _grid(path, file, archive, entry, layout))
                for entry, layout in safe or [(entries[0], layouts[0])]
            ]
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name}: it is truncated or damaged as a .npz file ({str(error)[:80]}); copy it again."
        ) from None
    bundle = bundle_of(name, variables)
    grid = bundle.samples.grid
    if isinstance(grid, MemberGrid):
        grid.check()
    if hints.bins and grid.ndim == 1:
        samples = Variable(bundle.samples.meaning, _cut(name, grid, hints.bins), ("pulse", "bin"))
        bundle = dataclasses.replace(bundle, samples=samples)
    return open_bundle(without_labels(bundle, hints), hints)


def _grid(path: Path, file: IO[bytes], archive: zipfile.ZipFile, entry: zipfile.ZipInfo, layout: Layout) -> Grid:
    check_size(str(path), layout, entry.file_size)
    shape = layout.shape
    deflated = entry.compress_type == zipfile.ZIP_DEFLATED
    if entry.file_size <= _SMALL_BYTES or not (deflated or entry.compress_type == zipfile.ZIP_STORED):
        if entry.file_size > MAX_WHOLE_BYTES:
            raise InputError(f"{path}: as it is compressed, it cannot be read row by row; save it with `numpy.save`.")
        return MemoryGrid(np.lib.format.read_array(io.BytesIO(archive.read(entry))), stamp([path]))
    file.seek(entry.header_offset + _NAME_LENGTHS)
    lengths = struct.unpack("<HH", file.read(4))
    offset = file.tell() + sum(lengths)
    member = Member(path.absolute(), stamp([path]), offset, entry.file_size, entry.CRC, deflated)
    start = layout.start if deflated else offset + layout.start
    return MemberGrid(shape, layout.dtype, member.path, start, layout.fortran_order and len(shape) > 1, member)


def _cut(name: str, grid: Grid, bins: int) -> Grid:
    """One long series as rows."""
    shape = rows_of(name, grid.size, bins)
    if isinstance(grid, MemberGrid):
        return dataclasses.replace(grid, shape=shape)
    return MemoryGrid(grid.read(grid.whole).reshape(shape), grid.fingerprint())


NPZ = Format(".npz", lambda _, head: head.startswith(MAGIC), _open, takes_axes=True)
