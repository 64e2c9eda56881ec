"""Jitter per row: the large-N limit of σ_τ √N, less radiometer noise.

It is measured on first-order TOAs, whose mean is the TOA of a long sum, so every row takes part however faint it is.
Each is the pulsar's own jitter times a known response, plus noise, and is weighted as the likelihood calls for.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.jitter.zero_frequency import TREND_TERMS, zero_frequency_power

FEWEST_ROWS = 8
_ROUNDING = 1e-7  # cycles: what float32 does to a TOA
_SIGNIFICANT = 3.1  # standard deviations: once in a thousand
_LEAST_RESPONSE = 0.3  # of the mean: in a deeper fade the gain is too roughly known to divide by
_USUAL_NOISE = 1.5  # times the median variance: up to this, a row's measured noise differs mostly by chance
_WEIGHTINGS = 4


@dataclass(frozen=True)
class FirstOrderToas:
    """Finite (row,) arrays, in order of time."""

    toa: NDArray[np.float64]  # cycles, times the row's weight in a long sum
    variance: NDArray[np.float64]  # of its radiometer noise
    weight: NDArray[np.float64]  # 1 on average
    response: NDArray[np.float64]  # the factor by which scintillation scales the row's jitter; 1 without any
    pulse_number: NDArray[np.int64]


@dataclass(frozen=True)
class Limit:
    jitter: Estimate | Unsupported  # cycles, for one pulse
    correlated_rows: int


def large_n_limit(rows: FirstOrderToas, pulses_per_row: float, noise_error: float, scale_error: float) -> Limit:
    """`noise_error` is the fractional error of the radiometer variance, and `scale_error` that of the jitter's."""
    if len(rows.toa) < FEWEST_ROWS:
        return Limit(Unsupported(f"the rows are too few; it needs {FEWEST_ROWS}"), 1)
    scatter = _expected_scatter(rows)
    toa = rows.toa / scatter
    response = rows.response / scatter
    variance = rows.variance / scatter**2
    time = (rows.pulse_number - rows.pulse_number.mean()) / np.ptp(rows.pulse_number)
    found = zero_frequency_power(toa, np.vander(time, TREND_TERMS) * response[:, None], pulses_per_row)
    correlated_rows = round(1 / found.flat_share)

    noise = variance.mean()
    excess = found.power - noise
    to_cycles_squared = pulses_per_row / np.mean(response**2)
    tails = found.power * _error_from_tails(toa, variance, rows.weight * rows.response / scatter**2, response**2)
    error = np.linalg.norm([found.error, tails, noise_error * noise, scale_error * max(excess, 0)])

    # Whether there is any jitter is judged against what noise alone would give: χ², which a cube root makes normal.
    spread = np.hypot(found.error / found.power if found.power else 0, noise_error)
    least = max(noise * ((1 + _SIGNIFICANT * spread / 3) ** 3 - 1), _ROUNDING**2 * np.mean(response**2))
    if not excess > least:
        limit = float(np.sqrt((max(excess, 0) + max(least, 3 * error)) * to_cycles_squared))
        reason = f"long averages scatter no more than radiometer noise explains (jitter < {limit:.2g} cycles per pulse)"
        return Limit(none_found(reason, upper_limit=limit), correlated_rows)
    if found.still_rising:
        reason = "the TOAs wander on the scale of the whole observation, so their scatter has no large-N limit here"
        return Limit(Unsupported(reason), len(toa))
    jitter = np.sqrt(excess * to_cycles_squared)
    return Limit(Estimate(float(jitter), float(jitter * error / (2 * excess))), correlated_rows)


def _expected_scatter(rows: FirstOrderToas) -> NDArray[np.float64]:
    """(row,): of each TOA, from its jitter and its noise together."""
    noise = np.maximum(rows.variance / _USUAL_NOISE, np.median(rows.variance)) + _ROUNDING**2
    response_squared = np.maximum(rows.response, _LEAST_RESPONSE) ** 2
    excess = (rows.toa - rows.toa.mean()) ** 2 - rows.variance
    total = noise + response_squared * max(excess.mean(), 0)
    for _ in range(_WEIGHTINGS):
        weight = response_squared * (total.min() / total) ** 2
        total = noise + response_squared * max(weight @ excess / (weight @ response_squared), 0)
    return np.sqrt(total)


def _error_from_tails(
    toa: NDArray[np.float64], variance: NDArray[np.float64], weight: NDArray[np.float64], unit: NDArray[np.float64]
) -> float:
    """The fractional error of the TOAs' power, beyond a Gaussian's, that comes from a few bright pulses.

    The mean weight divides every TOA, so its error is part of that. `unit` is what `weight` would be on average.
    """
    squares = (toa - toa.mean()) ** 2
    power = squares.mean()
    if not power > 0:
        return 0.0
    jitter = max(power - variance.mean(), 0)
    influence = squares - variance - 2 * jitter * (weight - unit) / unit.mean()
    return float(np.sqrt(max(influence.var() / power**2 - 2, 0) / len(toa)))
