"""The stage that needs pulses in long, even runs: averages, sums by label, spectra and the model's moments."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.fluctuations import pulse_energies
from fastjit.analysis.modelling.probes import Probes, ProbeSums
from fastjit.analysis.timing.averaging import Ladder, Rungs
from fastjit.analysis.timing.shape_scores import ShapeBasis
from fastjit.formats.core.cube import cut
from fastjit.pipeline.stages.scrunched import Scrunched
from fastjit.pulses.mean_pulse import MeanPulse, aligned_rows
from fastjit.reducers.fluctuations import FluctuationLayout, FluctuationSums
from fastjit.reducers.sums import LabelledSums, segment_of

_STACK_ROWS = 256


@dataclass(frozen=True)
class StretchOrder:
    mean: MeanPulse
    ladder: Ladder
    basis: ShapeBasis
    layout: FluctuationLayout
    probes: Probes | None  # for the model fit; None if there is no pulse


@dataclass(frozen=True)
class StretchSums:
    rungs: Rungs
    arrival: LabelledSums
    state: LabelledSums
    fluctuations: FluctuationSums
    model: ProbeSums | None
    energies: tuple[NDArray[np.float64], ...]  # (2, usable row) for each stretch: on and off the pulse
    first_rows: NDArray[np.float32]  # (row, bin), aligned

    def merge(self, other: StretchSums) -> StretchSums:
        return StretchSums(
            self.rungs.merge(other.rungs),
            self.arrival.merge(other.arrival),
            self.state.merge(other.state),
            self.fluctuations.merge(other.fluctuations),
            self.model and other.model and self.model.merge(other.model),
            self.energies + other.energies,
            self.first_rows,
        )


def sum_stretches(
    data: Scrunched, order: StretchOrder, arrival: NDArray[np.int64], state: NDArray[np.int8]
) -> StretchSums:
    """`arrival` and `state` are (row,) labels. Stretches are cut by the usable rows, whatever the chunks."""
    rows = np.flatnonzero(data.usable)
    labels = np.concatenate([order.ladder.labels(), [arrival[rows], state[rows]]])
    tasks = [
        data.rows_task(
            functools.partial(_sum, order, rows[own], data.pulse_number[rows[own]], labels[:, own]), rows[own]
        )
        for own in cut(slice(0, len(rows)), order.ladder.stretch)
    ]
    return functools.reduce(StretchSums.merge, data.runner.stream("Averaging pulses", tasks))


def _sum(
    order: StretchOrder,
    rows: NDArray[np.int64],
    number: NDArray[np.int64],
    labels: NDArray[np.int64],
    band: NDArray[np.float32],
) -> StretchSums:
    mean, window = order.mean, order.mean.noise.window
    aligned = aligned_rows(band, number, mean.drift, mean.noise)
    variance = window.variance(aligned)
    return StretchSums(
        Rungs.of(aligned, labels[:2], order.ladder, mean, order.basis),
        LabelledSums.of(aligned, labels[2]),
        LabelledSums.of(aligned, labels[3]),
        FluctuationSums.of(order.layout, aligned, number, variance, rows),
        order.probes.summarise(aligned, variance, segment_of(rows, order.layout.rows)) if order.probes else None,
        (np.stack(pulse_energies(aligned, mean.profile, window)),),
        aligned[:_STACK_ROWS].copy(),
    )
