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
from fastjit.threads import in_batches


def wrap(phase: Any) -> Any:
    """Phases, in cycles, brought into [−0.5, 0.5)."""
    return phase - np.floor(phase + 0.5)


def as_profiles(profiles: ArrayLike, name: str = "profiles") -> NDArray[Any]:
    """A checked (..., bin) array. Masked samples become NaN."""
    if np.ma.is_masked(profiles):
        profiles = np.ma.filled(np.ma.asarray(profiles).astype(np.float64), np.nan)
    array = np.asarray(profiles)
    check_samples(name, array.shape, array.dtype)
    return array


def per_profile(values: ArrayLike, shape: tuple[int, ...], name: str) -> NDArray[np.float64]:
    """A new flat float64 array with one value for each profile."""
    try:
        return np.broadcast_to(np.asarray(values, np.float64), shape).flatten()
    except ValueError:
        raise InputError(f"{name} must be one number, or one for each profile: shape {shape}.") from None


def shift_profiles(profiles: ArrayLike, shift: ArrayLike, *, threads: int | None = None) -> NDArray[np.float32]:
    """Rotate (..., bin) profiles by `shift` cycles, later when positive, and take off their means.

    A profile that is constant or not finite becomes NaN.
    """
    array = as_profiles(profiles)
    return _filter(array, array.shape[-1], -per_profile(shift, array.shape[:-1], "shift"), 0.0, 0.0, threads)


def autocorrelate(
    profiles: ArrayLike, *, baseline: ArrayLike = 0.0, noise: ArrayLike = 0.0, threads: int | None = None
) -> NDArray[np.float32]:
    """Each profile's circular ACF at lags of 0 to bins // 2 bins, scaled to 1 at lag 0.

    `profiles` is (..., bin) of any real type; `baseline` and `noise` are numbers, or have shape (...).
    The baseline is subtracted first. The spike that white noise of rms `noise` adds at lag 0 is removed
    before scaling. A profile that is constant, is not finite, or has no power above the noise gives NaN.
    """
    array = as_profiles(profiles)
    return _filter(array, array.shape[-1] // 2 + 1, np.empty(0), baseline, noise, threads)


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
