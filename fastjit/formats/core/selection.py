"""The user's own choice of rows and channels, which makes an observation look as if it were cut and zapped before."""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.cube import Calibration, Cube, Shape, length
from fastjit.formats.core.index_lists import IndexList, IndexOption, IndexRange, list_text
from fastjit.formats.core.observation import Observation


@dataclass(frozen=True)
class Selection:
    """What was chosen, in the rows and channels of the whole input. None is where nothing was."""

    rows: tuple[int, int] | None = None
    zap_rows: str | None = None  # such as 3,7,20:40
    zap_channels: str | None = None


@dataclass
class SelectedCube(Cube):
    """Some rows of another cube, with weights of 0 where the user zapped them."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    whole: Cube
    start: int  # the row of the whole that is row 0 here
    zapped_rows: NDArray[np.int64]  # of the whole, rising
    zapped_channels: NDArray[np.bool_]  # (channel,)

    @property
    def selection(self) -> Selection:
        zapped = np.zeros(self.whole.shape.rows, bool)
        zapped[self.zapped_rows] = True
        is_cut = self.shape.rows < self.whole.shape.rows
        return Selection(
            rows=(self.start, self.start + self.shape.rows) if is_cut else None,
            zap_rows=list_text(zapped) or None,
            zap_channels=list_text(self.zapped_channels) or None,
        )

    @property
    def unread(self) -> tuple[str, ...]:
        outside = self.whole.shape.rows - self.shape.rows
        if not outside:
            return self.whole.unread
        return (*self.whole.unread, f"{outside} rows outside {self.start}:{self.start + self.shape.rows}")

    @property
    def has_weights(self) -> bool:
        return self.whole.has_weights

    @property
    def stored(self) -> bool:
        return self.whole.stored

    @property
    def lazy(self) -> bool:
        return self.whole.lazy

    @property
    def slab_shape(self) -> tuple[int, int]:
        return self.whole.slab_shape

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        return self.whole.samples(self._in_whole(rows), polarisation, channels)

    def calibration(self, rows: slice) -> Calibration:
        place = self._in_whole(rows)
        calibration = self.whole.calibration(place)
        weight = calibration.weight.copy()
        weight[self._zapped_among(place) - place.start] = 0
        weight[:, self.zapped_channels] = 0
        return dataclasses.replace(calibration, weight=weight)

    def section(self, rows: slice) -> SelectedCube:
        place = self._in_whole(rows)
        return dataclasses.replace(self, whole=self.whole.section(place), zapped_rows=self._zapped_among(place))

    def arrays_to_compute(self) -> list[Any]:
        return self.whole.arrays_to_compute()

    def with_computed(self, *arrays: Any) -> SelectedCube:
        return dataclasses.replace(self, whole=self.whole.with_computed(*arrays))

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:
        self.whole.prefetch(self._in_whole(rows), polarisation, channels)

    def file_of(self, row: int) -> str:
        return self.whole.file_of(self.start + row)

    def fingerprint(self) -> str | None:
        if (fingerprint := self.whole.fingerprint()) is None:
            return None
        return f"{fingerprint} {hashlib.sha256(repr(self.selection).encode()).hexdigest()}"

    def _in_whole(self, rows: slice) -> slice:
        return slice(self.start + rows.start, self.start + rows.stop)

    def _zapped_among(self, place: slice) -> NDArray[np.int64]:
        first, stop = np.searchsorted(self.zapped_rows, [place.start, place.stop])
        return self.zapped_rows[first:stop]


def select(
    observation: Observation, rows: IndexRange | None, zap_rows: IndexList | None, zap_channels: IndexList | None
) -> Observation:
    """Keep a range of rows, and zap some rows and channels. Every index is one of the `observation` as given."""
    if rows is None and zap_rows is None and zap_channels is None:
        return observation
    name = observation.name
    kept = IndexOption(name, "--rows", "row", observation.pulses).one_range(slice(None) if rows is None else rows)
    row_mask = _mask(IndexOption(name, "--zap-rows", "row", observation.pulses), zap_rows)
    channel_mask = _mask(IndexOption(name, "--zap-channels", "channel", observation.channels), zap_channels)
    if row_mask[kept].all():
        raise InputError(f"{name}: --zap-rows leaves no row of {kept.start}:{kept.stop}; zap fewer.")
    if channel_mask.all():
        raise InputError(f"{name}: --zap-channels leaves no channel; zap fewer.")

    earlier = _as_selected(observation.cube)
    cube = dataclasses.replace(
        earlier,
        shape=earlier.shape._replace(rows=length(kept)),
        start=earlier.start + kept.start,
        zapped_rows=np.union1d(earlier.zapped_rows, earlier.start + np.flatnonzero(row_mask)),
        zapped_channels=earlier.zapped_channels | channel_mask,
    )
    own = observation.rows[kept]
    if observation.rows.pulse_number[0] == 0:  # counted from the first row, as a cut file's would be
        own = dataclasses.replace(own, pulse_number=own.pulse_number - own.pulse_number[0])
    return dataclasses.replace(observation, cube=cube, rows=own)


def selection_of(observation: Observation) -> Selection:
    cube = observation.cube
    return cube.selection if isinstance(cube, SelectedCube) else Selection()


def _mask(option: IndexOption, given: IndexList | None) -> NDArray[np.bool_]:
    return option.mask(() if given is None else given)


def _as_selected(cube: Cube) -> SelectedCube:
    if isinstance(cube, SelectedCube):
        return cube
    no_rows = np.empty(0, np.int64)
    no_channels = np.zeros(cube.shape.channels, bool)
    return SelectedCube(cube.name, cube.shape, cube.dtype, cube, 0, no_rows, no_channels)
