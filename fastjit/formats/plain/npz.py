"""NumPy's .npz files: one array of profiles, and perhaps their period, DM and frequencies."""

import dataclasses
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
from fastjit.formats.core.arrays import bare_observation, open_array
from fastjit.formats.core.files import open_input, stamp
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Format, Hints
from fastjit.formats.plain.inflating import Inflating, Member, check_member
from fastjit.formats.plain.npy import Layout, NpyCube, checked_shape, read_layout
from fastjit.limits import MAX_CHANNELS, MIN_BINS

MAGIC = b"PK\x03\x04"
_NAMES = ("profiles", "pulses", "data", "cube", "template")
_FREQUENCY_NAMES = ("frequency", "frequencies", "freq", "freqs")
_WHOLE_BYTES = 2**28  # a compressed array in Fortran order has no rows to read, so it must fit in memory


@dataclass
class DeflatedCube(NpyCube):
    member: Member

    def open(self) -> IO[bytes]:
        return cast(IO[bytes], Inflating(self.member))


def _open(paths: list[Path], name: str, hints: Hints) -> Observation:
    (path,) = paths
    bins = hints.bins
    try:
        with open_input(path) as file, zipfile.ZipFile(file) as archive:
            entries = {entry.filename[:-4]: entry for entry in archive.infolist() if entry.filename.endswith(".npy")}
            layouts = {key: read_layout(str(path), archive.open(entry)) for key, entry in entries.items()}
            key = _choose(path, layouts)
            observation = _open_member(path, file, archive, entries[key], layouts[key], bins)
            small = {
                name.lower(): np.lib.format.read_array(archive.open(entries[name])).astype(np.float64).ravel()
                for name, layout in layouts.items()
                if name.lower() in ("period", "dm", *_FREQUENCY_NAMES)
                if layout.dtype.kind in "iuf" and math.prod(layout.shape) <= MAX_CHANNELS
            }
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: it is truncated or damaged as a .npz file ({error}); copy it again.") from None
    return _with_metadata(observation, small)


def _choose(path: Path, layouts: dict[str, Layout]) -> str:
    """The array with a telling name, or the only one of the most dimensions that could be profiles."""
    fitting = {key: one for key, one in layouts.items() if one.shape and one.shape[-1] >= MIN_BINS} or layouts
    if not fitting:
        raise InputError(f"{path}: this zip file holds no NumPy arrays; unpack it, and give the files in it.")
    most = max(len(layout.shape) for layout in fitting.values())
    keys = [key for key, layout in fitting.items() if len(layout.shape) == most]
    if len(keys := [key for key in keys if key.lower() in _NAMES] or keys) > 1:
        raise InputError(
            f"{path}: any of {', '.join(keys)} could be the profiles; save them under the name `profiles`."
        )
    return keys[0]


def _open_member(
    path: Path, file: IO[bytes], archive: zipfile.ZipFile, entry: zipfile.ZipInfo, layout: Layout, bins: int | None
) -> Observation:
    name, deflated = str(path), entry.compress_type == zipfile.ZIP_DEFLATED
    shape = checked_shape(name, layout, entry.file_size, bins)
    if entry.compress_type != zipfile.ZIP_STORED and (layout.fortran_order or not deflated):
        if entry.file_size > _WHOLE_BYTES:
            raise InputError(f"{name}: as it is compressed, it cannot be read row by row; save it with `numpy.save`.")
        return open_array(np.lib.format.read_array(archive.open(entry)).reshape(shape[0], *shape[2:]), name)
    file.seek(entry.header_offset + 26)
    offset = entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    member = Member(path.absolute(), stamp([path]), offset, entry.file_size, entry.CRC, deflated)
    check_member(member)
    if deflated:
        return bare_observation(DeflatedCube(name, shape, layout.dtype, member.path, layout.start, False, member))
    return bare_observation(
        NpyCube(name, shape, layout.dtype, member.path, offset + layout.start, layout.fortran_order)
    )


def _with_metadata(observation: Observation, small: dict[str, NDArray[Any]]) -> Observation:
    period, dm = (float(small[key][0]) if len(small.get(key, ())) == 1 else None for key in ("period", "dm"))
    frequency = next((small[key] for key in _FREQUENCY_NAMES if key in small), None)
    if frequency is not None:
        if len(frequency) != observation.channels or not ((frequency > 1) & (frequency < 1e6)).all():
            remark = f"Its frequencies are not {observation.channels} values in MHz, and are passed over."
            return dataclasses.replace(observation, remarks=(remark,)).overriding(period, dm)
        header = dataclasses.replace(observation.header, reference_frequency=float(frequency.mean()))
        observation = dataclasses.replace(observation, header=header, frequency=frequency)
    return observation.overriding(period, dm)


NPZ = Format(".npz", lambda _, head: head.startswith(MAGIC), _open, takes_axes=True)
