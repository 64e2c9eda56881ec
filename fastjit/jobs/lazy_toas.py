"""`fit_toas` for arrays in memory, Dask arrays and DataArrays."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.limits import check_samples
from fastjit.naming import has_dimensions
from fastjit.profiles import toa
from fastjit.profiles.arrays import in_order, like_profiles
from fastjit.profiles.template import check_template, effective_width
from fastjit.profiles.toa import ToaFit

_FIELDS = [field.name for field in dataclasses.fields(ToaFit) if field.name != "effective_width"]


def fit_toas(
    profiles: Any, template: ArrayLike, threads: int | None = None, *, noise: ArrayLike | str | None = None
) -> ToaFit:
    """Time (..., bin) profiles of any real type against a (bin,) template, on `threads` threads or all cores.

    The fit is Taylor's (1992), over every harmonic but 0 and Nyquist. `noise` chooses the errors:

    - None: from the fit residual, as PSRCHIVE's pat gives them, so that changes of shape inflate them;
    - "off-pulse": from each profile's off-pulse rms, which is radiometer noise alone;
    - a number, or an array of shape (...): from that rms per bin.

    A Dask array gives lazy Dask arrays, which `dask.compute` evaluates together. A DataArray gives DataArrays
    with the coordinates of its other dimensions, wherever its `bin` dimension lies. Masked profiles give NaN.
    """
    if not has_dimensions(profiles):
        return _fit_array(profiles, template, threads, like_profiles(noise, profiles, "noise"))
    import xarray

    profiles = in_order(profiles, bins_only=True)
    fit = _fit_array(profiles.data, template, threads, like_profiles(noise, profiles, "noise"))
    *dimensions, bins = profiles.dims
    coordinates = {name: values for name, values in profiles.coords.items() if bins not in values.dims}
    fields: dict[str, Any] = {
        name: xarray.DataArray(getattr(fit, name), coordinates, dimensions, name) for name in _FIELDS
    }
    for name in ("toa", "toa_error"):
        fields[name].attrs["units"] = "cycles"
    return dataclasses.replace(fit, **fields)


def _fit_array(profiles: Any, template: ArrayLike, threads: int | None, noise: ArrayLike | str | None) -> ToaFit:
    if not hasattr(profiles, "map_blocks"):
        return toa.fit_toas(profiles, template, threads, noise)
    import dask.array

    check_samples("profiles", profiles.shape, profiles.dtype)
    template = check_template(template, profiles.shape[-1])
    whole = profiles.rechunk({profiles.ndim - 1: -1})
    given: Any = noise
    if noise is not None and not isinstance(noise, str):
        given = dask.array.broadcast_to(dask.array.asarray(noise), whole.shape[:-1])[..., None].rechunk(
            (*whole.chunks[:-1], 1)
        )
    chunks, meta = (*whole.chunks[:-1], (len(_FIELDS),)), np.empty((0,) * whole.ndim)
    fits = dask.array.map_blocks(_fit_block, whole, given, template=template, chunks=chunks, meta=meta)
    return ToaFit(
        **{name: fits[..., index] for index, name in enumerate(_FIELDS)}, effective_width=effective_width(template)
    )


def _fit_block(block: NDArray[Any], noise: Any, template: NDArray[np.float64]) -> NDArray[np.float64]:
    fit = toa.fit_toas(block, template, 1, noise[..., 0] if isinstance(noise, np.ndarray) else noise)
    return np.stack([getattr(fit, name) for name in _FIELDS], axis=-1)
