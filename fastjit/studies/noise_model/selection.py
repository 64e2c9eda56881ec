"""EFAC, EQUAD and ECORR: which of them the TOAs call for, and their values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.results.estimate import Estimate, Unsupported, none_found
from fastjit.studies.noise_model.likelihood import SCALE, SHARED, WHITE, Fit, Residuals
from fastjit.studies.subbands.far_toas import without_far

_FEWEST_GROUPS = 8
_FEWEST_IN_SUBBAND = 3  # TOAs, of which its mean takes one
_SIGNIFICANT = 4.5  # the rise in ln L that a parameter must bring: 3σ
_HINT = 1.35  # the rise that chance gives once in twenty
_RARE_SIGMA = 3.1  # once in a thousand
_DOUBTFUL_EFAC = 1.2  # radiometer errors are seldom more wrong than this

_NOT_NEEDED = "the TOAs do not call for it"


@dataclass(frozen=True)
class NoiseModel:
    """EQUAD and ECORR are in the TOAs' units. One that the data do not call for is null."""

    efac: Estimate | Unsupported
    equad: Estimate | Unsupported
    ecorr: Estimate | Unsupported


def fit_noise_model(toa: NDArray[Any], error: NDArray[Any]) -> NoiseModel:
    """Fit (group, subband) residuals with these errors; NaN marks one to leave out. Each subband has its own mean."""
    known = np.isfinite(without_far(toa, error)) & (error > 0) & np.isfinite(error)
    known &= known.sum(axis=0) >= _FEWEST_IN_SUBBAND
    used = np.ix_(known.any(axis=1), known.any(axis=0))
    known = known[used]
    if len(known) < _FEWEST_GROUPS:
        nothing = Unsupported(f"it needs {_FEWEST_GROUPS} groups with TOAs that can be trusted, and has {len(known)}")
        return NoiseModel(nothing, nothing, nothing)

    unit = float(np.median(error[used][known]))
    data = Residuals(np.where(known, toa[used] / unit, 0), np.where(known, error[used] / unit, 1) ** 2, known)
    fit, absent = _choose_parameters(data, unit)
    scale, white, shared = fit.values
    return NoiseModel(
        efac=absent.get(SCALE, _root(fit, scale, [1, 0, 0], 1)),
        equad=absent.get(WHITE, _root(fit, white / scale, [-white / scale**2, 1 / scale, 0], unit)),
        ecorr=absent.get(SHARED, _root(fit, shared, [0, 0, 1], unit)),
    )


def _choose_parameters(data: Residuals, unit: float) -> tuple[Fit, dict[int, Unsupported]]:
    """The simplest fit that is as good as any, and why each of the other parameters is not in it."""
    absent: dict[int, Unsupported] = {}
    can_share = (data.known.sum(axis=1) > 1).sum() >= _FEWEST_GROUPS
    if not can_share:
        absent[SHARED] = Unsupported("it needs several subbands; with one, jitter counts as EQUAD")
    fit = data.maximise((SCALE, WHITE, SHARED) if can_share else (SCALE, WHITE))
    # The F² that right errors reach only rarely; a cube root makes χ² normal.
    freedom = data.known.sum() - can_share * len(data.known)
    rare_scale = (1 + _RARE_SIGMA * np.sqrt(2 / (9 * freedom))) ** 3

    for parameter in fit.free[1:]:
        simpler = data.maximise(tuple(other for other in fit.free if other != parameter))
        # A hint of EQUAD is enough if the errors are clearly too small, since something must then make up for that.
        is_wanted = parameter == WHITE and simpler.values[SCALE] > rare_scale
        if fit.log_likelihood - simpler.log_likelihood < (_HINT if is_wanted else _SIGNIFICANT):
            limit = float(unit * np.sqrt(fit.values[parameter] + 3 * fit.error(parameter)))
            absent[parameter] = none_found(f"{_NOT_NEEDED} (it is below {limit:.2g})", upper_limit=limit)
            fit = simpler

    # Errors that are all alike cannot tell EFAC from EQUAD, and a large excess is seldom a fault of the errors.
    is_unclear = WHITE in fit.free and fit.values[SCALE] < 3 * fit.error(SCALE)
    is_doubtful = WHITE not in fit.free and fit.values[SCALE] > max(_DOUBTFUL_EFAC**2, rare_scale)
    if is_unclear or is_doubtful:
        held = data.maximise((WHITE, SHARED) if SHARED in fit.free else (WHITE,))
        if is_unclear or fit.log_likelihood - held.log_likelihood < _SIGNIFICANT:
            fit = held
            absent.pop(WHITE, None)
            absent[SCALE] = Unsupported("it cannot be told from EQUAD, so it is held at 1")
    return fit, absent


def _root(fit: Fit, square: float, gradient: list[float], unit: float) -> Estimate | Unsupported:
    """The root of a function of the parameters, given its gradient."""
    if not square > 0:
        return none_found(_NOT_NEEDED)
    error = np.sqrt(np.array(gradient) @ fit.covariance @ gradient)
    return Estimate(float(unit * np.sqrt(square)), float(unit * error / (2 * np.sqrt(square))))
