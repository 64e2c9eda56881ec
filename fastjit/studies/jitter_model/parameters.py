"""The parameters of the fit, as one flat vector: five for each component, and then the common modulation squared.

The moments are nearly linear in the squared indices, so nothing is singular where a component is steady.
"""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

PHASE = 0  # cycles
LOG_WIDTH = 1  # of the mean component, which jitter has broadened
LOG_AREA = 2
MODULATION_SQUARED = 3  # m²
JITTER_SHARE = 4  # f² / (1 + f²): how much of the squared width is jitter
KINDS = 5
COMMON = -1  # the place of the common modulation


def component_rows(parameters: Vector) -> NDArray[np.float64]:
    """A (component, kind) view."""
    return parameters[:COMMON].reshape(-1, KINDS)


def without_variation(parameters: Vector) -> Vector:
    """The same mean profile, in every pulse."""
    steady = parameters.copy()
    component_rows(steady)[:, [MODULATION_SQUARED, JITTER_SHARE]] = 0
    steady[COMMON] = 0
    return steady
