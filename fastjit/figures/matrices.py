"""A matrix of correlations between frequencies, as a panel."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.figures.marks import Axis, Image, Panel
from fastjit.figures.source import Source
from fastjit.figures.thinning import MOST_CELLS, known

_SQUARE = 318  # pixels: the height at which a panel with a colour bar is square
_LEAST_SPAN = 0.01  # of the colours, so that they do not make much of differences that are only noise


@dataclass(frozen=True)
class DrawnMatrix:
    panel: Panel
    between: NDArray[Any]  # the values that it shows, with NaN on the diagonal
    step: int  # between the rows that it shows


def correlation_matrix(
    source: Source, field: Any, places: NDArray[Any], axis: Axis, title: str = "", span: float = _LEAST_SPAN
) -> DrawnMatrix:
    """The colours suit the values off the diagonal, and cover at least `span`."""
    step = source.step(field, MOST_CELLS)
    values = source.part(field, step, slice(None, None, step))
    between = np.where(np.eye(len(values), dtype=bool), np.nan, values)
    image = Image.at(values, places[::step], places[::step], "Correlation")
    if known(between):
        low, high = np.clip([np.nanmin(between), np.nanmax(between)], -1, 1)
        limits = min(low, high - max(span, _LEAST_SPAN)), high
        image = dataclasses.replace(image, scale=Axis("Correlation", limits=limits))
    return DrawnMatrix(Panel(axis, axis, image=image, title=title, height=_SQUARE), between, step)
