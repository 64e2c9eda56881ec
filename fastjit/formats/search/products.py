"""Which polarisation products make total intensity, where a header does not say."""

import dataclasses
import math

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.cube import length
from fastjit.formats.search.series import Series

#: BB holds about as much power as AA, and Q much less than I. Below this share of the first product's, adding the
#: second would lower the S/N.
_LEAST_SHARE = math.sqrt(2) - 1
#: A level is the receiver's own power, not a digitiser's offset, if it stands so many σ above the cross products'.
_CLEAR_LEVEL = 2


def with_polarisation(series: Series, polarisation: str | None) -> Series:
    """The series with its products as the user names them, or else as their levels show them."""
    products = series.packing.products
    if polarisation is not None:
        needed = {"IQUV": 4, "AABBCRCI": 4, "AABB": 2}.get(polarisation, 1)
        if products < needed:
            raise InputError(
                f"{series.name}: {polarisation} needs {needed} polarisation products, and it has {products}; "
                "leave out --polarisation."
            )
        summed = range(2 if polarisation.startswith("AABB") else 1)
        return dataclasses.replace(series.summing(summed), products_known=True)
    if series.products_known:
        return series
    share = _share_of_level(series)
    return series if share is None else guess_products(series, share, "their levels")


def guess_products(series: Series, share: float | None, evidence: str) -> Series:
    """Settle the products by the share of the first one's power that the second holds; None if nothing shows it."""
    is_stokes = share is not None and share < _LEAST_SHARE
    guess = "IQUV, so the first is taken" if is_stokes else "AABBCRCI, so the first two are summed"
    reason = "nothing in the data does; they may be" if share is None else f"{evidence} suggest"
    remark = (
        f"The header does not say what its {series.packing.products} polarisation products are, and {reason} {guess}; "
        "--polarisation settles it."
    )
    series = series.summing(range(1 if is_stokes else 2)).remarking(remark)
    return dataclasses.replace(series, products_known=True)


def _share_of_level(series: Series) -> float | None:
    """The second product's level over the first's, both counted from the third's; None if the first has none."""
    stretch, samples, channels = list(series.excerpts())[-1]
    values = np.empty((3, length(samples), length(channels)), np.float32)
    with np.errstate(all="ignore"):
        for product, out in enumerate(values):
            stretch.read(series.summing(range(product, product + 1)).packing, samples, channels, out)
        first, second, third = values.mean(axis=1)
        noise = values.std(axis=1).max(axis=0)
        clear = (first - third > _CLEAR_LEVEL * noise) & (noise > 0)
    if clear.mean() <= 0.5:
        return None
    return float(np.median((second - third)[clear] / (first - third)[clear]))
