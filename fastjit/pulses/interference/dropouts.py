"""Dropouts: runs of rows in which the receiver lost gain or saturated, so that the noise fell with the pulse.

In a null the noise stays, and in a longer integration the pulse does, so neither is one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.profiles.offpulse import runs_of
from fastjit.pulses.interference.detector import Evidence
from fastjit.pulses.interference.quiet import QuietBins
from fastjit.reducers.resampling import MAD_TO_SIGMA

_LEAST_FALL = 0.3  # of the noise; the sky and the gain move it by less in ordinary observing
_SIGMA = 5.5  # an rms has a shorter tail below than a Gaussian, so noise falls this far under once in 10⁸ rows
_JUMP_SIGMA = 6.0  # of the baseline, which falls with the gain or is driven to the end of the digitiser's range
_SIGMA_IN_JUMP = 3.0  # is enough for the noise there, since so few rows are tried
_RUN_ROWS = 1, 2, 4, 8, 16, 32  # over which the noise is averaged, since one row of few bins shows it poorly
_FEWEST_RUNS = 8  # of a length, for their scatter to be known
_NOISE_ERROR = 0.91  # the fractional error of an rms from the steps between bins, times the root of their number

_BRIGHTEST = 0.8  # of the usual pulse, in a run that is a dropout
_BRIGHTNESS_SIGMA = 2.0  # by which noise may have raised it
_EDGE_SIGMA = 2.5  # next to a dropout less evidence is enough, since only two rows are tried
_LEAST_EDGE_FALL = 0.1
_RECOVERY = 3  # times its own length: the furthest that a dropout's edges and recovery are followed
_PAUSE = 100  # usual steps between rows; after a longer gap the gain may have been set anew


def dropout_scores(
    evidence: Evidence,
    quiet: QuietBins,
    level: NDArray[np.float64],
    pulse_number: NDArray[np.int64],
    flagged: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """A (row,) score that is above 1 in a dropout, and 0 elsewhere, for consecutive rows that are not zapped.

    `level` is each row's mean. `flagged` says which hold interference, as the step at a dropout's edge seems to.
    """
    score = np.zeros(len(flagged))
    usual_noise = float(np.median(evidence.noise))
    pulsar_share = np.median(evidence.allowance) / max(usual_noise, 1e-300)
    if not pulsar_share < 1:  # the noise may be the pulsar's own, which a null would lower too
        return score
    fall = 1 - evidence.noise / usual_noise
    scatter = max(_scatter(fall), _NOISE_ERROR / np.sqrt(quiet.mask.sum()))
    least_fall = 1 - (1 - _LEAST_FALL) * np.sqrt(1 - pulsar_share**2)
    if not (fall > least_fall).any():
        return score

    baseline = level - evidence.brightness * quiet.pulse.mean()
    jumped = abs(baseline - np.median(baseline)) > _JUMP_SIGMA * max(_scatter(baseline), usual_noise * scatter)
    low_noise = _low_noise_scores(fall, scatter, least_fall, jumped)
    low = low_noise > 1
    if not low.any():
        return score

    part_fall = 1 - evidence.least_noise / np.median(evidence.least_noise)
    partly_low = fall > max(_EDGE_SIGMA * scatter, _LEAST_EDGE_FALL)
    partly_low |= part_fall > max(_EDGE_SIGMA * _scatter(part_fall), _LEAST_FALL)
    after_pause = _after_pause(pulse_number)
    usual_brightness = evidence.brightness[~low].mean(dtype=np.float64)
    brightness_error = evidence.noise * np.linalg.norm(quiet.brightness_filter)

    for run in runs_of(np.flatnonzero(low | partly_low | jumped | flagged), 1):
        core = run[low[run]]
        if not core.size:
            continue
        error = np.linalg.norm(brightness_error[core]) / len(core)
        pulse_stays = evidence.brightness[core].mean() - _BRIGHTNESS_SIGMA * error > _BRIGHTEST * usual_brightness
        whole_recording = after_pause[run[0]] and after_pause[run[-1] + 1]
        if not pulse_stays and not whole_recording:
            reach = _RECOVERY * len(core)
            near = run[(run >= core[0] - reach) & (run <= core[-1] + reach)]
            score[near] = np.where(low[near], low_noise[near], low_noise[core].min())
    return score


def _low_noise_scores(
    fall: NDArray[Any], scatter: float, least_fall: float, jumped: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """(row,): above 1 where the noise is low, in a row alone or in a run of them."""
    score = np.zeros(len(fall))
    for rows in _RUN_ROWS:
        if len(fall) < _FEWEST_RUNS * rows:
            break
        boxcar = np.ones(rows) / rows
        sigma = np.where(np.convolve(~jumped, boxcar, "valid"), _SIGMA, _SIGMA_IN_JUMP)
        limit = sigma * max(_scatter(np.convolve(fall, boxcar, "valid")), scatter / np.sqrt(rows))
        unexplained = np.where(score > 1, 0, fall)  # or one deep dropout would carry its neighbours with it
        run_score = np.convolve(unexplained, boxcar, "valid") / np.maximum(limit, least_fall)
        best = np.lib.stride_tricks.sliding_window_view(np.pad(run_score, rows - 1), rows).max(axis=1)
        score = np.where(fall > least_fall, np.maximum(score, best), 0)
    return score


def _after_pause(pulse_number: NDArray[np.int64]) -> NDArray[np.bool_]:
    """(row + 1,): whether each row, and the end, follows a break in the recording."""
    steps = np.diff(pulse_number)
    return np.pad(steps > _PAUSE * np.median(steps), 1, constant_values=True)


def _scatter(values: NDArray[Any]) -> float:
    return float(MAD_TO_SIGMA * np.median(abs(values - np.median(values))))
