"""Keeping the first pulses, and averaging all of them into a few subintegrations."""

import functools

import numpy as np
from numpy.typing import NDArray

from fastjit.pulses.pulses import Pulses
from fastjit.pulses.stretches import Stretch
from fastjit.pulses.sweeps import Rowwise
from fastjit.reducers.sums import LabelledSums
from fastjit.studies.stack.figures import stack, waterfall
from fastjit.studies.stack.result import PulseStack
from fastjit.studies.study import Sweeping, Topic, study

_FIRST_ROWS = 256  # as many as an image can show
_MOST_SUBINTEGRATIONS = 256


@study(PulseStack, Topic.PULSES, [stack, waterfall])
def stack_pulses(pulses: Pulses) -> Sweeping[PulseStack]:
    rows = np.flatnonzero(pulses.usable)
    size = 1 << (len(rows) // _MOST_SUBINTEGRATIONS).bit_length()
    label = np.arange(len(rows)) // size
    label[len(rows) // size * size :] = -1

    last_shown = rows[:_FIRST_ROWS][-1]
    first, sums = yield from pulses.sweep(functools.partial(_collect, last_shown), pulses.with_zapped(label, -1))
    return PulseStack(
        first_pulses=first.joined(),
        subintegrations=sums.means.astype(np.float32),
        subintegration_row=rows[sums.label * size],
    )


def _collect(
    last_shown: int, stretch: Stretch, label: NDArray[np.int64]
) -> tuple[Rowwise[NDArray[np.float32]], LabelledSums]:
    return Rowwise.of(stretch.profiles[stretch.row <= last_shown]), LabelledSums.of(stretch.profiles, label)
