"""Masked values of every kind as NaN."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.naming import has_dimensions


def without_masks(values: Any, name: str = "profiles") -> NDArray[Any]:
    """A plain array of anything that NumPy takes, with NaN where it, or a row in a list, is masked."""
    if has_dimensions(values):
        values = values.data
    if hasattr(values, "__dask_graph__"):
        values = values.compute()
    if isinstance(values, list | tuple) and _holds_masks(values):
        values = [without_masks(row, name) for row in values]
    if hasattr(values, "unmasked"):  # astropy has masked arrays of its own
        values = np.ma.MaskedArray(np.asarray(values.unmasked), values.mask)
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values))
    try:
        return np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(f"{name}: its rows differ in length or are not numbers; give a regular array.") from None


def _holds_masks(rows: list[Any] | tuple[Any, ...]) -> bool:
    if len(rows) and isinstance(rows[0], list | tuple):
        return any(_holds_masks(row) for row in rows if isinstance(row, list | tuple))
    return any(hasattr(row, "mask") for row in rows)
