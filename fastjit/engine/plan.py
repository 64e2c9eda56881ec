"""The choices that fix an analysis: its channels, subbands and groups, and how its rows are cut into tasks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import ROW_MULTIPLE, cut, length
from fastjit.formats.core.observation import Observation

PAPER_SUBBANDS = 24
PAPER_GROUP = 36  # pulses
_FEWEST_GROUPS = 16  # for their TOAs to have a scatter

_MIB = 2**20
_FEWEST_BLOCKS = 32  # so that threads share them evenly, and a crash loses little
_LEAST_BLOCK_BYTES = 4 * _MIB  # less would not repay the cost of a task
_MOST_BLOCK_BYTES = 512 * _MIB
_MOST_LAZY_BLOCK_BYTES = 128 * _MIB  # Dask computes such a block whole
_MOST_CHECKPOINT_BYTES = 16 * _MIB
_BATCH_BYTES = 24 * _MIB

_SURVEY_SHARE = 0.02
_LEAST_SURVEY_BYTES = 64 * _MIB  # which cost next to nothing to read
_ENOUGH_SURVEY_ROWS = 128  # for a drift; a cube of few rows gives up to an eighth of them
_SAMPLE_BYTES = 16 * _MIB
_MOST_SAMPLE_ROWS = 16384
_MOST_RUNS = 32
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Plan:
    observation: Observation
    channels: slice
    subbands: int
    group: int
    per_channel: bool
    pulses_per_row: float
    #: Rows, and channels counted from the first in the band, that count as zapped.
    left_out_rows: tuple[int, ...] = ()
    left_out_channels: tuple[int, ...] = ()

    @classmethod
    def make(
        cls,
        observation: Observation,
        band: tuple[float, float] | None,
        subbands: int | None,
        group: int | None,
        per_channel: bool,
        pulses_per_row: float | None = None,
    ) -> Plan:
        """None chooses a default that suits the observation."""
        pulses_per_row = pulses_per_row or observation.pulses_per_row
        channels = observation.channels_in(band)
        if subbands is None:
            subbands = min(PAPER_SUBBANDS, length(channels))
        if group is None:
            group = max(min(round(PAPER_GROUP / pulses_per_row), observation.pulses // _FEWEST_GROUPS), 1)
        for option, value, most, parts in (
            ("subbands", subbands, length(channels), "channels"),
            ("group", group, observation.pulses, "rows"),
        ):
            if not 1 <= value <= most or value != int(value):
                raise InputError(
                    f"{observation.name}: it has {most} {parts}, so --{option} {value} cannot be; give 1 to {most}."
                )
        return cls(observation, channels, int(subbands), int(group), per_channel, pulses_per_row)

    @property
    def groups(self) -> int:
        """Whole groups only: rows left over at the end join none."""
        return self.observation.pulses // self.group

    @property
    def subband_of(self) -> NDArray[np.int64]:
        """(channel,): runs of channels that are as equal as can be."""
        return np.arange(length(self.channels)) * self.subbands // length(self.channels)

    @property
    def frequency(self) -> NDArray[np.float64] | None:
        """(channel,) MHz, in the band."""
        return None if self.observation.frequency is None else self.observation.frequency[self.channels]

    @property
    def band(self) -> tuple[float, float] | None:
        """The MHz of the lowest and highest channels."""
        return None if self.frequency is None else (float(self.frequency.min()), float(self.frequency.max()))

    @property
    def subband_frequency(self) -> NDArray[np.float64] | None:
        """(subband,) MHz."""
        return None if self.frequency is None else self.subband_means(self.frequency)

    def subband_means(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """(channel,) values averaged over each subband."""
        return np.bincount(self.subband_of, values) / np.bincount(self.subband_of)

    @property
    def row_bytes(self) -> int:
        """What is read for one row."""
        cube = self.observation.cube
        return (
            length(self.channels) * cube.shape.bins * cube.dtype.itemsize * self.observation.header.intensity_products
        )

    @property
    def blocks(self) -> list[slice]:
        """The rows of each task of the pass over the cube: whole slabs, and enough tasks to share and to resume."""
        cube = self.observation.cube
        rows = self.observation.pulses
        most_read = _MOST_LAZY_BLOCK_BYTES if cube.lazy else _MOST_BLOCK_BYTES
        wanted = max(rows // _FEWEST_BLOCKS, _LEAST_BLOCK_BYTES // self.row_bytes)
        wanted = min(wanted, most_read // self.row_bytes, self._rows_in(_MOST_CHECKPOINT_BYTES))
        slab_rows = cube.slab_shape[0]
        return cut(slice(0, rows), max(wanted // slab_rows, 1) * slab_rows)

    @property
    def batches(self) -> list[slice]:
        """Ranges of blocks whose sums one task can hold together."""
        blocks = self.blocks
        return cut(slice(0, len(blocks)), max(self._rows_in(_BATCH_BYTES) // length(blocks[0]), 1))

    @property
    def survey(self) -> list[slice]:
        """The rows that are read first, for a drift and a template: 2% of a large cube, or all of a small one."""
        rows = self.observation.pulses
        wanted = max(
            int(rows * _SURVEY_SHARE),
            _LEAST_SURVEY_BYTES // self.row_bytes,
            min(_ENOUGH_SURVEY_ROWS, rows // 8),
        )
        return spread_rows(rows, min(wanted, self.sample_rows), self.observation.cube.slab_shape[0])

    @property
    def sample_rows(self) -> int:
        """The most band-summed rows that are ever in one place."""
        rows = _SAMPLE_BYTES // (4 * self.observation.bins)
        return min(max(rows, 4 * ROW_MULTIPLE), _MOST_SAMPLE_ROWS)

    @property
    def left_bytes(self) -> float:
        """About what the pass over the cube leaves."""
        profiles = 1 + self.subbands / self.group * (self.subbands > 1)
        channel_fits = 16 * length(self.channels) * self.per_channel
        return self.observation.pulses * (4 * self.observation.bins * profiles + channel_fits)

    def _rows_in(self, size: int) -> int:
        return int(size * self.observation.pulses / self.left_bytes)


def spread_rows(rows: int, wanted: int, unit: int) -> list[slice]:
    """About `wanted` of the rows, in a few runs of whole units, unevenly spaced so that no drift aliases."""
    units = math.ceil(rows / unit)
    count = max(wanted // unit, 1)
    if wanted >= rows or count >= units:
        return [slice(0, rows)]
    runs = min(count, _MOST_RUNS)
    size = count // runs
    stride = units / runs
    starts = {int(run * stride + (run * run * _GOLDEN % 1) * (stride - size)) for run in range(runs)}
    return [slice(start * unit, min((start + size) * unit, rows)) for start in sorted(starts)]
