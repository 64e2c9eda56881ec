"""Jitter per pulse: the large-N limit of σ_τ √N, less radiometer noise.

It is measured on first-order TOAs, whose mean is the TOA of a long sum. So every pulse takes part, however faint.
"""

from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray

from fastjit.model.matching import shifted
from fastjit.pulses.mean_pulse import MeanPulse
from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.components.result import Decomposition
from fastjit.studies.toas.first_order import FirstOrderFilters
from fastjit.studies.toas.result import PulseToas

_FEWEST_ROWS = 8
_FEWEST_BLOCKS = 16
_ROUNDING = 1e-7  # cycles: what float32 does to a TOA
_COLOUR_DOUBT = 0.05  # of the radiometer variance, where the noise is not white or cannot be seen alone
_FALSE_ALARM = 2e-3  # of taking independent pulses for correlated ones, which only widens the error


def large_n_limit(
    toas: PulseToas, components: Decomposition, pulse_number: NDArray[Any], pulses_per_row: float, mean: MeanPulse
) -> tuple[Estimate | Unsupported, float, int]:
    """The jitter and the radiometer noise in cycles per pulse, and the rows that outlast any correlation."""
    known = np.isfinite(toas.linear_toa + toas.linear_toa_error)
    toa, error, weight = toas.linear_toa[known], toas.linear_toa_error[known], toas.linear_weight[known]
    variance, time = error**2, pulse_number[known]
    if len(toa) < _FEWEST_ROWS:
        return (Unsupported(f"the rows are too few; it needs {_FEWEST_ROWS}"), np.nan, 1)
    time = time - time.mean()
    toa = toa - toa.mean() - time * (time @ toa) / (time @ time)
    radiometer = float(np.sqrt(variance.mean() * pulses_per_row))
    block = _independent_block(toa) if toa.var() > _ROUNDING**2 else 1
    if block is None:
        reason = "the TOAs wander on the scale of the whole observation, so their scatter has no large-N limit here"
        return (Unsupported(reason), radiometer, len(toa))

    sums = _block_sums(toa, block)
    terms, lost = sums**2, 2.0  # the line took two degrees of freedom
    if block > 1:  # what is left of the correlation joins neighbouring blocks
        terms[1:] += 2 * sums[1:] * sums[:-1]
        lost *= 3
    terms *= len(sums) / (len(sums) - lost) / block
    excess = terms.mean() - variance.mean()
    # The mean weight divides every TOA, so its error is part of the result's.
    noise = (terms - _block_sums(variance + 2 * max(excess, 0) * weight, block) / block).std(ddof=1) / np.sqrt(
        len(sums) - lost
    )
    noise_doubt = _noise_doubt(mean)
    doubt = np.hypot(
        noise_doubt * variance.mean(), _template_doubt(toa, components.scores[known], components.components, mean)
    )
    # Whether there is any jitter is judged against what noise alone would give: χ², which a cube root makes normal.
    spread = np.hypot(np.sqrt((2 if block == 1 else 6) / (len(sums) - lost)), noise_doubt)
    least = max(variance.mean() * ((1 + 3.1 * spread / 3) ** 3 - 1), _ROUNDING**2)
    if not excess > least:
        limit = np.sqrt((max(excess, 0) + max(least, 3 * noise)) * pulses_per_row)
        reason = f"the TOAs scatter no more than radiometer noise explains (jitter < {limit:.2g} cycles per pulse)"
        return (none_found(reason, upper_limit=limit), radiometer, block)
    value = np.sqrt(excess * pulses_per_row)
    return (Estimate(float(value), float(value * np.hypot(noise, doubt) / (2 * excess))), radiometer, block)


def _noise_doubt(mean: MeanPulse) -> float:
    """The fractional error of the radiometer variance. The off-pulse window blurs a spectrum that is not white."""
    noise = mean.noise.on_average
    if noise.window.clean and (noise.colour == 1).all():
        return 0.0
    return float(np.hypot(_COLOUR_DOUBT, 0.15 * max(1 - noise.inflation(mean.shape, 1) ** -2, 0)))


def _template_doubt(toa: NDArray[np.float64], scores: NDArray[Any], components: NDArray[Any], mean: MeanPulse) -> float:
    """The error of the TOAs' variance that comes from the noise in a template made from the data.

    That noise tilts the template's slope, and so changes how much of each variation is taken for a shift.
    """
    if mean.template is None or mean.template.passed is None:
        return 0.0
    along = (toa.astype(scores.dtype) @ scores / len(toa)) @ components
    gain = np.linalg.norm(FirstOrderFilters.of(mean).toa) / np.linalg.norm(shifted(mean.shape, derivative=1))
    tilt = np.linalg.norm(np.fft.irfft(np.fft.rfft(shifted(along, derivative=1)) * mean.template.passed, len(along)))
    return float(2 * gain * tilt * np.sqrt(mean.variance / mean.rows))


def _block_sums(values: NDArray[np.float64], block: int) -> NDArray[np.float64]:
    return values[: len(values) // block * block].reshape(-1, block).sum(axis=1)


def _independent_block(toa: NDArray[np.float64]) -> int | None:
    """The least power of two from which neighbouring blocks are uncorrelated, at that size and every larger one."""
    scores: list[float] = []
    linked = []
    while len(toa) >> len(scores) >= _FEWEST_BLOCKS:
        sums = _block_sums(toa, 1 << len(scores))
        products = sums[1:] * sums[:-1] + 2 * np.mean(sums**2) / len(sums)  # the line makes them slightly negative
        scores.append(products.sum() ** 2 / max(float(products @ products), 1e-300))
        linked.append(products.mean() > 0.4 * np.mean(sums**2))  # which a few blocks might not prove
    for level in range(len(scores)):
        if scipy.special.chdtrc(len(scores) - level, sum(scores[level:])) > _FALSE_ALARM and not (
            level and linked[level]
        ):
            return 1 << level
    return None if len(scores) > 1 else 1
