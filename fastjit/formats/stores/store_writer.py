"""Writing fastjit's pulse store: the metadata at once, and the chunks block by block from any worker."""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec

from fastjit.errors import InputError
from fastjit.formats.core.arrays import DIMENSIONS
from fastjit.formats.core.cube import Cube, Shape, cut, length, slab_shape, within
from fastjit.formats.core.intensity import intensity_dtype, read_intensity
from fastjit.formats.core.observation import Observation
from fastjit.formats.core.slabs import read_slabs
from fastjit.formats.core.stamps import PULSES, new_stamp
from fastjit.formats.stores.chunks import Folder, read_chunk, write_chunk

_BLOCK_BYTES = 256 * 2**20
_ROW_UNITS = {
    "pulse_number": "1",
    "period": "s",
    "duration": "s",
    "epoch_day": "MJD",
    "epoch_seconds": "s",
    "auxiliary_dm": "pc cm-3",
}

#: A variable that is not chunked by block: its dimensions, values and units.
Extra = tuple[tuple[str, ...], NDArray[Any], str]


@dataclass(frozen=True)
class StoreLayout:
    """What is kept of a cube, and how it is cut into chunks and into blocks of whole chunks."""

    shape: Shape
    dtype: np.dtype[Any]
    first_channel: int
    summed_products: int  # how many of the cube's products make the one stored; 0 if all are kept
    frequency: NDArray[np.float64] | None
    chunk_rows: int
    chunk_channels: int
    block_rows: int

    @classmethod
    def plan(cls, observation: Observation, channels: slice, all_polarisations: bool) -> StoreLayout:
        cube = observation.cube
        summed = 0 if all_polarisations and cube.shape.polarisations > 1 else observation.header.intensity_products
        shape = cube.shape._replace(channels=length(channels), polarisations=1 if summed else cube.shape.polarisations)
        dtype = intensity_dtype(cube, max(summed, 1)).newbyteorder("<")
        rows, chunk_channels = slab_shape(shape, dtype)
        rows = min(rows, shape.rows)
        fitting = _BLOCK_BYTES // (rows * math.prod(shape[1:]) * dtype.itemsize)
        chunks = max(min(fitting, shape.rows // rows // 16), cube.slab_shape[0] // rows, 1)
        return cls(
            shape,
            dtype,
            channels.start,
            summed,
            None if observation.frequency is None else observation.frequency[channels],
            rows,
            chunk_channels,
            rows * chunks,
        )

    @property
    def blocks(self) -> list[slice]:
        return cut(slice(0, self.shape.rows), self.block_rows)

    @property
    def variables(self) -> dict[str, tuple[tuple[str, ...], tuple[int, ...], np.dtype[Any], str]]:
        """The dimensions, chunk shape, type and units of each variable that the blocks write."""
        several = self.shape.polarisations > 1  # only then is there such an axis
        axes = ("pulse", *["polarisation"] * several, "channel")
        labels, real = (self.block_rows, *[self.shape.polarisations] * several, self.shape.channels), np.dtype("<f8")
        samples = (self.chunk_rows, *[1] * several, self.chunk_channels, self.shape.bins)
        variables = {
            "samples": ((*axes, "bin"), samples, self.dtype, "1"),
            "scale": (axes, labels, real, "arbitrary"),
            "offset": (axes, labels, real, "arbitrary"),
            "weight": (("pulse", "channel"), (labels[0], labels[-1]), real, "1"),
        }
        return variables | ({"row_frequency": (*variables["weight"][:3], "MHz")} if self.frequency is not None else {})

    def chunk_path(self, root: Path, name: str, row: int, polarisation: int = 0, channel: int = 0) -> Path:
        axes, chunks, _, _ = self.variables[name]
        start = {"pulse": row, "polarisation": polarisation, "channel": channel, "bin": 0}
        return (
            root / name / ".".join(["c", *(str(start[axis] // step) for axis, step in zip(axes, chunks, strict=True))])
        )


def write_metadata(
    root: Path, observation: Observation, layout: StoreLayout, attributes: dict[str, Any], extras: dict[str, Extra]
) -> None:
    """Write everything but the blocks' chunks."""
    header = observation.header
    if layout.summed_products:
        header = dataclasses.replace(header, polarisation="INTEN")
    if layout.shape.channels == 1 < observation.channels and observation.dm_left:
        raise InputError(f"{observation.name}: one channel alone cannot be dedispersed; keep a wider --band.")
    known = {key: value for key, value in vars(header).items() if value is not None}
    group = zarr.open_group(root, mode="a", zarr_format=3, use_consolidated=False)

    sizes = dict(zip(DIMENSIONS, layout.shape, strict=True))
    for name, (axes, chunks, dtype, units) in layout.variables.items():
        _create(group, name, axes, tuple(sizes[axis] for axis in axes), chunks, dtype, units)
    whole: dict[str, Extra] = {
        name: (("pulse",), values, _ROW_UNITS[name]) for name, values in vars(observation.rows).items()
    }
    if layout.frequency is not None:
        whole["frequency"] = ("channel",), layout.frequency, "MHz"
    for name, (axes, values, units) in (whole | extras).items():
        _create(group, name, axes, values.shape, values.shape, values.dtype, units)
        write_chunk(root / name / ("c" + ".0" * values.ndim), values, values.shape, root.parent)
    files = ["zarr.json", *layout.variables, *whole, *extras]
    group.attrs.update(new_stamp(PULSES) | known | {"warnings": list(observation.remarks), "files": files} | attributes)
    consolidate(root)


def consolidate(store: Any) -> None:
    """Gather the metadata in one file, which xarray expects and which opens a remote store in one request."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)


def _create(
    group: Any,
    name: str,
    axes: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: np.dtype[Any],
    units: str,
) -> None:
    # An array that exists is from an interrupted run of the same job, and its chunks must stay.
    if name not in group:
        group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            compressors=[Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=axes,
            attributes={"units": units},
        )


def write_block(root: Path, layout: StoreLayout, rows: slice, cube: Cube) -> None:
    """Write the chunks of one block, unless an earlier run left them all whole."""
    if _is_written(root, layout, rows):
        return
    variables, calibration = layout.variables, cube.calibration(rows)
    channels = slice(layout.first_channel, layout.first_channel + layout.shape.channels)
    scale, offset = calibration.scale[:, :, channels], calibration.offset[:, :, channels]

    def write(name: str, values: NDArray[Any], *start: int) -> None:
        _, chunks, dtype, _ = variables[name]
        values = values.astype(dtype, copy=False)
        if values.ndim != len(chunks):
            values = values[:, None] if name == "samples" else values[:, 0]
        write_chunk(layout.chunk_path(root, name, *start), values, chunks, root.parent)

    for part_rows, polarisation, part_channels, samples in _chunks(cube, layout, rows, calibration.scale):
        write("samples", samples, part_rows.start, polarisation, part_channels.start)
    if layout.summed_products:
        scale = scale[:, :1] if layout.summed_products == 1 else np.ones_like(scale[:, :1])
        offset = offset[:, : layout.summed_products].sum(axis=1, keepdims=True)
    write("scale", scale, rows.start)
    write("offset", offset, rows.start)
    if layout.frequency is not None:
        own = calibration.frequency
        write(
            "row_frequency",
            np.tile(layout.frequency, (length(rows), 1)) if own is None else own[:, channels],
            rows.start,
        )
    write("weight", calibration.weight[:, channels], rows.start)


def _chunks(
    cube: Cube, layout: StoreLayout, rows: slice, scale: NDArray[Any]
) -> Iterator[tuple[slice, int, slice, NDArray[Any]]]:
    """Each chunk's place and samples. The cube is read in slabs that suit it and that hold whole chunks."""
    chunk = layout.chunk_rows, layout.chunk_channels
    step = [own * max(best // own, 1) for own, best in zip(chunk, cube.slab_shape, strict=True)]
    first = layout.first_channel
    kept, products = (
        slice(first, first + layout.shape.channels),
        range(layout.summed_products or layout.shape.polarisations),
    )

    def read(slab_rows: slice, source: slice) -> list[NDArray[Any]]:
        if not layout.summed_products:
            return [cube.samples(slab_rows, polarisation, source) for polarisation in products]
        return [read_intensity(cube, len(products), slab_rows, source, scale[within(slab_rows, rows), :, source])[0]]

    for slab_rows, source, slabs in read_slabs(cube, read, rows, kept, products, (step[0], step[1]), first):
        slab_channels = within(source, kept)
        for polarisation, slab in enumerate(slabs):
            for part_rows, part_channels in itertools.product(cut(slab_rows, chunk[0]), cut(slab_channels, chunk[1])):
                yield (
                    part_rows,
                    polarisation,
                    part_channels,
                    slab[within(part_rows, slab_rows), within(part_channels, slab_channels)],
                )


def _is_written(root: Path, layout: StoreLayout, rows: slice) -> bool:
    """Checksums stand in for a record of finished blocks: unlike a record, they see what a power cut lost."""
    starts = itertools.product(
        range(rows.start, rows.stop, layout.chunk_rows),
        range(layout.shape.polarisations),
        range(0, layout.shape.channels, layout.chunk_channels),
    )
    places = {name: [(rows.start,)] for name in reversed(layout.variables)} | {"samples": list(starts)}
    try:
        for name, chunk_starts in places.items():
            _, chunks, dtype, _ = layout.variables[name]
            for start in chunk_starts:
                read_chunk(Folder(str(layout.chunk_path(root, name, *start))), chunks, dtype, True, "chunk")
    except (FileNotFoundError, InputError):
        return False
    return True
