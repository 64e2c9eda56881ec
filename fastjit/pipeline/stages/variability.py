"""Writing up how the pulsar varies: its states, a template and TOAs for each mode, and its fluctuations."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.fluctuations import describe_fluctuations
from fastjit.analysis.states.classify import States
from fastjit.engine.pieces import Piece
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.scrunched import Batch, Scrunched
from fastjit.pipeline.stages.stretches import StretchOrder, StretchSums
from fastjit.profiles.template import denoise_template
from fastjit.pulses.mean_pulse import MeanPulse, Measured, aligned_rows, with_zapped
from fastjit.reducers.sums import LabelledSums

_BRIGHTEST = 20


def describe_states(data: Scrunched, mean: MeanPulse, states: States, sums: LabelledSums, findings: Findings) -> None:
    """`sums` are of the aligned rows by their state."""
    bins, count = len(mean.profile), len(states.fraction)
    profiles, rows = np.full((count, bins), np.nan), np.zeros(count, np.int64)
    profiles[sums.label], rows[sums.label] = sums.means, sums.count
    changes = states.changes
    findings.put(
        state=states.state,
        state_probability=states.probability,
        state_rows=rows,
        state_profile=profiles,
        transition=states.transition,
        transition_error=states.transition_error,
        dwell_pulses=states.dwell_pulses,
        dwell_pulses_error=states.dwell_error,
        change_profile=np.reshape([change.profile for change in changes], (len(changes), bins)),
    )
    findings.note(
        modes=states.modes,
        null_fraction=states.null_fraction,
        mode_scale_rows=states.mode_scale,
        shape_changes=[
            {name: getattr(c, name) for name in ("pulse", "decay_pulses", "remaining", "size", "significance")}
            for c in changes
        ],
    )
    if states.modes < 2:
        return
    modes = [
        dataclasses.replace(mean, template=denoise_template(profile, mean.noise, mean.variance / size), rows=size)
        if size
        else dataclasses.replace(mean, template=None)
        for profile, size in zip(profiles[1:], rows[1:], strict=True)
    ]
    findings.put(mode_template=[mode.template.profile if mode.template else np.full(bins, np.nan) for mode in modes])
    first = 0
    for measured in data.runner.stream("Timing modes", data.tasks(_time_modes, modes, rows_of=states.state)):
        findings.writer.put_rows(first, len(states.state), **measured)
        first += len(measured["mode_toa"])


def _time_modes(modes: list[MeanPulse], state: NDArray[np.int8], batch: Batch, *pieces: Piece) -> Measured:
    band, usable = batch.usable_rows(pieces)
    aligned = aligned_rows(band, batch.pulse_number[usable], modes[0].drift, modes[0].noise)
    toa, error = np.full((2, len(aligned)), np.nan)
    for label, mode in enumerate(modes, start=1):
        own = state[usable] == label
        fit, _ = mode.time(aligned[own], 1 / mode.rows)
        toa[own], error[own] = fit.toa, fit.toa_error
    return with_zapped({"mode_toa": toa, "mode_toa_error": error}, usable)


def describe_spectra(
    data: Scrunched, order: StretchOrder, sums: StretchSums, flagged: NDArray[np.bool_], findings: Findings
) -> None:
    found = describe_fluctuations(order.layout, sums.fluctuations, order.mean.noise.window, order.mean.drift.rate)
    on, off = np.concatenate(sums.energies, axis=1)
    energies = with_zapped({"on_energy": on, "off_energy": off}, data.usable)
    energy = energies["on_energy"]
    candidates = np.flatnonzero(np.isfinite(energy) & ~flagged)
    in_order = sums.rungs.sums[0]
    findings.put(
        **energies,
        brightest_row=candidates[np.argsort(-energy[candidates], kind="stable")[:_BRIGHTEST]],
        modulation_index=found.modulation_index,
        modulation_index_error=found.modulation_index_error,
        fluctuation_frequency=found.frequency,
        longitude=found.phase,
        lrfs=found.lrfs,
        wave=found.wave,
        two_dfs=found.two_dfs,
        first_pulses=sums.first_rows,
        subintegration_profile=in_order.means.astype(np.float32),
        subintegration_row=np.flatnonzero(data.usable)[in_order.label * order.ladder.base],
    )
    findings.note(modulation_period_pulses=found.p3, subpulse_spacing=found.p2)
