"""Checking what the functions of `fastjit.methods` are given."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import open_array
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.core.observation import Observation
from fastjit.formats.opening import open_observation
from fastjit.masks import without_masks
from fastjit.profiles.arrays import as_profiles
from fastjit.studies.states.markov import usual_step
from fastjit.units import has_unit, in_unit, number_in

_HIGHEST_MHZ = 1e6  # no pulsar is timed above this, so a larger number is in Hz


def as_observation(
    profiles: Any,
    pulse_number: ArrayLike | None = None,
    period: float | None = None,
    axes: tuple[str, ...] = ("pulse", "bin"),
) -> Observation:
    """An `Observation` or a DataArray says what its axes are. A bare array must have these."""
    if isinstance(profiles, Observation) or hasattr(profiles, "dims"):
        observation = open_observation(profiles)
    else:
        observation = open_array(_with_axes(profiles, axes), "profiles")
    if period is not None:
        observation = open_observation(observation, period=_period(period))
    if pulse_number is None:
        return observation

    number = np.asarray(pulse_number)
    rises = number.shape == (observation.pulses,) and (np.diff(number) > 0).all()
    if not rises or (number != np.rint(number)).any():
        raise InputError(f"pulse_number: give {observation.pulses} whole numbers that rise from row to row.")
    rows = dataclasses.replace(observation.rows, pulse_number=number.astype(np.int64))
    return dataclasses.replace(observation, rows=rows)


def step_of(pulse_number: ArrayLike | None) -> float | None:
    """The pulses in a row, if their numbers are given."""
    return None if pulse_number is None else max(usual_step(np.ravel(pulse_number)), 1.0)


def toa_table(toa: Any, error: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(group, subband) residuals and errors, NaN where masked. Quantities are brought to the TOAs' unit."""
    if has_unit(toa):
        error = in_unit(error, str(toa.unit), "error")
    values = _as_table(toa, "toa")
    if values.ndim != 2 or not values.size:
        raise InputError(f"toa: its shape is {values.shape}; give (group, subband).")
    try:
        return values, np.broadcast_to(_as_table(error, "error"), values.shape)
    except ValueError:
        raise InputError(f"error: give one number, or one for each TOA: shape {values.shape}.") from None


def frequencies(frequency: Any, subbands: int) -> NDArray[np.float64]:
    values = np.asarray(in_unit(frequency, "MHz", "frequency"), np.float64)
    if values.shape != (subbands,) or not ((values > 0) & (values < _HIGHEST_MHZ)).all():
        raise InputError(f"frequency: give {subbands} positive numbers of MHz, one for each subband.")
    return values


def dispersion_inputs(
    profiles: Any, portrait: ArrayLike, frequency: Any, period: float | None, reference: float | None
) -> tuple[NDArray[Any], NDArray[np.float64], NDArray[np.float64]]:
    """(group, subband, bin) profiles, a (subband, bin) portrait, and the (subband,) cycles for a unit of DM."""
    gate = 1.0
    if isinstance(profiles, Observation):
        frequency = profiles.frequency if frequency is None else frequency
        period = period or profiles.period
        reference = reference or profiles.header.reference_frequency
        gate = profiles.header.gate
        profiles = profiles.to_xarray()
    cube = _with_axes(profiles, ("group", "subband", "bin"))
    shapes = as_profiles(portrait, "portrait").astype(np.float64)
    if shapes.shape not in (cube.shape[1:], cube.shape[2:]):
        raise InputError(f"portrait: its shape is {shapes.shape}; give {cube.shape[1:]} or {cube.shape[2:]}.")
    span = _period(period) * gate
    megahertz = frequencies(frequency, cube.shape[1])
    reference = number_in(reference, "MHz", "reference") or megahertz.mean()
    return cube, np.broadcast_to(shapes, cube.shape[1:]), dispersion_delay(1.0, megahertz, reference) / span


def _with_axes(profiles: Any, axes: tuple[str, ...]) -> NDArray[Any]:
    array = as_profiles(profiles)
    if array.ndim != len(axes) or not array.size:
        raise InputError(f"profiles: their shape is {array.shape}; give ({', '.join(axes)}), or an Observation.")
    return array


def _as_table(values: Any, name: str) -> NDArray[np.float64]:
    if hasattr(values, "dims"):
        values = values.transpose(..., *(axis for axis in ("subband", "channel") if axis in values.dims))
    return np.asarray(without_masks(values, name), np.float64)


def _period(period: Any) -> float:
    seconds = number_in(period, "s", "period")
    if seconds is None or not 0 < seconds < np.inf:
        raise InputError(f"period is {period}; give a positive number of seconds.")
    return seconds
