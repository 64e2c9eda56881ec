"""An observation's pulses as a lazy DataArray, which `fastjit.open` takes back."""

from __future__ import annotations

import uuid
from typing import Any

import dask
import dask.array
import numpy as np
import xarray
from numpy.typing import NDArray

from fastjit.formats.core.blocks import Block, Request
from fastjit.formats.core.cube import cut, length
from fastjit.formats.core.recording import Recording

_SLABS_A_CHUNK = 8  # Dask works best with chunks of tens of megabytes
_ROW_UNITS = {"period": "s", "duration": "s", "epoch_day": "MJD", "epoch_seconds": "s"}
_HEADER_FIELDS = ("source", "telescope", "frontend", "backend", "dm", "channel_width", "backend_delay", "gate")


def as_data_array(observation: Recording) -> xarray.DataArray:
    slab_rows, slab_channels = observation.cube.slab_shape
    rows = cut(slice(0, observation.pulses), slab_rows * _SLABS_A_CHUNK)
    channels = cut(slice(0, observation.channels), slab_channels)
    chunks = tuple(map(length, rows)), tuple(map(length, channels))
    dtype = np.result_type(observation.cube.dtype.newbyteorder("="), np.float32)
    shared = dask.delayed(observation, name=f"observation-{uuid.uuid4().hex}", traverse=False)
    values = dask.array.map_blocks(
        _values, shared, chunks=(*chunks, (observation.bins,)), meta=np.empty((0, 0, 0), dtype)
    )
    weight = dask.array.map_blocks(_weights, shared, chunks=chunks, meta=np.empty((0, 0)))
    coordinates = _coordinates(observation) | {"weight": (("pulse", "channel"), weight)}
    array = xarray.DataArray(values, coordinates, ("pulse", "channel", "bin"), "profiles", _attributes(observation))
    if len(observation.sources) == 1:
        array.encoding["source"] = observation.sources[0].path  # so that no output replaces it
    return array


def _coordinates(observation: Recording) -> dict[str, Any]:
    width = observation.header.gate / observation.bins
    phase = width * np.arange(observation.bins)
    number = observation.rows.pulse_number
    coordinates: dict[str, Any] = {
        "pulse_number": ("pulse", number),
        "phase": ("bin", phase, {"units": "turns", "bin_width": width}),
    }
    if observation.frequency is not None:
        coordinates["frequency"] = ("channel", observation.frequency, {"units": "MHz"})
    if observation.period:
        coordinates["time"] = ("pulse", (number - number[0]) * observation.period, {"units": "s"})
    for name, unit in _ROW_UNITS.items():
        if np.isfinite(values := getattr(observation.rows, name)).any():
            coordinates[name] = ("pulse", values, {"units": unit})
    return coordinates


def _attributes(observation: Recording) -> dict[str, Any]:
    header = observation.header
    attributes = {name: getattr(header, name) for name in _HEADER_FIELDS}
    attributes["reference_frequency"] = observation.reference_frequency
    attributes["summed_channels"] = header.summed_channels
    attributes["sample_time"] = header.sample_time
    attributes["came_dedispersed"] = 1 if header.came_dedispersed else None
    return {name: value for name, value in attributes.items() if value is not None}


def _block(observation: Recording, block_info: Any) -> tuple[Block, NDArray[np.float64]]:
    """The block that Dask asks for, and its weights."""
    rows, channels = (slice(*ends) for ends in block_info[None]["array-location"][:2])
    block = Block(Request.of(observation, rows, channels), observation.cube)
    usable = np.isfinite(block.weight) & np.isfinite(block.delay)
    return block, np.where(usable, block.weight, 0).astype(np.float64)


def _weights(observation: Recording, block_info: Any = None) -> NDArray[np.float64]:
    return _block(observation, block_info)[1]


def _values(observation: Recording, block_info: Any = None) -> NDArray[Any]:
    block, weight = _block(observation, block_info)
    values = np.empty((*weight.shape, block.bins), block_info[None]["dtype"])
    harmonics = np.arange(block.bins // 2 + 1)
    for rows, channels, samples, scale in block.slabs():
        with np.errstate(all="ignore"):
            profiles = samples * np.asarray(scale, np.float64)[..., None]
            spread = np.ptp(profiles, axis=-1)
            if (delay := block.delay[rows, channels]).any():
                advance = np.exp(2j * np.pi * delay[..., None] * harmonics)
                profiles = np.fft.irfft(np.fft.rfft(profiles) * advance, block.bins)
            profiles += block.offset[rows, channels, None]
            usable = (weight[rows, channels] > 0) & np.isfinite(spread) & (spread > 0)
            values[rows, channels] = np.where(usable[..., None], profiles, np.nan)
    return values
