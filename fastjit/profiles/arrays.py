"""Checking arrays of profiles, shifting them, and autocorrelating them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.errors import InputError
from fastjit.kernels.filters import filter_profiles
from fastjit.kernels.lanes import whole_vectors
from fastjit.kernels.rotation import new_rotation
from fastjit.kernels.samples import as_samples, batch_rows
from fastjit.kernels.spectrum import transform_for
from fastjit.limits import check_samples
from fastjit.masks import without_masks
from fastjit.naming import Axis, has_dimensions, meaning_of
from fastjit.threads import in_batches
from fastjit.units import TURNS, has_unit, in_unit


def wrap(phase: Any) -> Any:
    """Phases, in cycles, brought into [−0.5, 0.5)."""
    return phase - np.floor(phase + 0.5)


def in_order(array: Any, name: str = "profiles", *, bins_only: bool = False) -> Any:
    """A DataArray with its named dimensions in the order (pulse, polarisation, channel, bin).

    With `bins_only`, the bins are put last and the other dimensions keep their order.
    """
    axes = [meaning_of(str(dimension)).axis for dimension in array.dims]
    if axes.count(Axis.BIN) > 1 or (Axis.BIN not in axes and None not in axes):
        raise InputError(f"{name}: its dimensions are {array.dims}; give it one dimension named bin.")
    unnamed = [index for index, axis in enumerate(axes) if axis is None]
    if Axis.BIN not in axes:
        axes[unnamed.pop()] = Axis.BIN
    if unnamed and Axis.PULSE not in axes:
        axes[unnamed[0]] = Axis.PULSE
    ranks = [axis is Axis.BIN if bins_only else list(Axis).index(axis or Axis.CHANNEL) for axis in axes]
    return array.transpose(*(array.dims[index] for index in np.argsort(ranks, kind="stable")))


def as_profiles(profiles: Any, name: str = "profiles") -> NDArray[Any]:
    """A checked (..., bin) array. Masked samples become NaN, and named dimensions are put `in_order`."""
    if has_dimensions(profiles):
        profiles = in_order(profiles, name)
    array = without_masks(profiles, name)
    check_samples(name, array.shape, array.dtype)
    return array


def per_profile(values: ArrayLike, shape: tuple[int, ...], name: str) -> NDArray[np.float64]:
    """A new flat float64 array with one value for each profile."""
    try:
        return np.broadcast_to(without_masks(values, name).astype(np.float64, copy=False), shape).flatten()
    except ValueError:
        raise InputError(f"{name} must be one number, or one for each profile: shape {shape}.") from None


def like_profiles(values: Any, profiles: Any, name: str) -> Any:
    """A value for each profile, in the profiles' unit and with their dimensions in their order, where both have those.

    A DataArray of `profiles` has its bins last.
    """
    if has_unit(values):
        if not has_unit(samples := profiles.data if has_dimensions(profiles) else profiles):
            raise InputError(f"{name} is in {values.unit}, and the profiles have no unit; give both alike.")
        return in_unit(values, samples.unit, name)
    if not (has_dimensions(values) and has_dimensions(profiles)):
        return values
    if not set(values.dims) <= set(profiles.dims[:-1]):
        raise InputError(f"{name} has the dimensions {values.dims}; give it some of {profiles.dims[:-1]}.")
    for dimension in set(values.indexes) & set(profiles.indexes):
        if not values.indexes[dimension].equals(profiles.indexes[dimension]):
            raise InputError(f"{name} and the profiles differ in their {dimension} coordinates; select both alike.")
    return values.variable.set_dims(profiles.dims[:-1]).data


def shift_profiles(profiles: ArrayLike, shift: ArrayLike, *, threads: int | None = None) -> NDArray[np.float32]:
    """Rotate (..., bin) profiles by `shift` cycles, later when positive, and take off their means.

    A profile that is constant, masked or not finite becomes NaN. A DataArray's `bin` dimension is put last.
    """
    profiles, array = _bins_last(profiles)
    turns = like_profiles(in_unit(shift, TURNS, "shift"), profiles, "shift")
    return _filter(array, array.shape[-1], -per_profile(turns, array.shape[:-1], "shift"), 0.0, 0.0, threads)


def autocorrelate(
    profiles: ArrayLike, *, baseline: ArrayLike = 0.0, noise: ArrayLike = 0.0, threads: int | None = None
) -> NDArray[np.float32]:
    """Each profile's circular ACF at lags of 0 to bins // 2 bins, scaled to 1 at lag 0.

    `profiles` is (..., bin) of any real type; `baseline` and `noise` are numbers, or have shape (...).
    The baseline is subtracted first. The spike that white noise of rms `noise` adds at lag 0 is removed
    before scaling. A profile that is constant, masked, not finite, or has no power above the noise gives NaN.
    A DataArray's `bin` dimension is put last.
    """
    profiles, array = _bins_last(profiles)
    baseline = like_profiles(baseline, profiles, "baseline")
    noise = like_profiles(noise, profiles, "noise")
    return _filter(array, array.shape[-1] // 2 + 1, np.empty(0), baseline, noise, threads)


def _bins_last(profiles: Any) -> tuple[Any, NDArray[Any]]:
    """The profiles with their labels or unit, and as a plain array."""
    if not has_dimensions(profiles):
        return profiles, as_profiles(profiles)
    ordered = in_order(profiles, bins_only=True)
    return ordered, as_profiles(ordered.data)


def _filter(
    array: NDArray[Any],
    width: int,
    advance: NDArray[np.float64],
    baseline: ArrayLike,
    noise: ArrayLike,
    threads: int | None,
) -> NDArray[np.float32]:
    shape, bins = array.shape[:-1], array.shape[-1]
    rows = array.reshape(-1, 1, bins)
    levels, noises = per_profile(baseline, shape, "baseline"), per_profile(noise, shape, "noise")
    output = np.zeros((whole_vectors(len(rows)), whole_vectors(width)), np.float32)

    def run(batches: list[slice]) -> None:
        work, rotation = transform_for(bins), new_rotation()
        for batch in batches:
            samples, scale, offset = as_samples(rows[batch])
            scale, offset = np.ravel(scale), np.ravel(offset)
            with np.errstate(all="ignore"):
                level, rms = (levels[batch] - offset) / scale, noises[batch] / scale
                filter_profiles(samples, advance[batch], level, rms, work, rotation, output[batch.start :])
                if advance.size and (scale != 1).any():
                    output[batch] *= scale[:, None]

    in_batches(run, len(rows), batch_rows(rows), threads)
    return output[: len(rows), :width].reshape(*shape, width)
