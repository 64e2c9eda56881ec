"""What the study gives, and the names under which it is stored."""

import numpy as np
from numpy.typing import NDArray

from fastjit.results.declarations import estimate, file, value, variable
from fastjit.results.estimate import Estimate, Unsupported
from fastjit.results.result import Result
from fastjit.results.units import CYCLES, NONE
from fastjit.studies.correction.file import FILE_NAME
from fastjit.studies.correction.regression import ShapeCorrection

_SIZE = "pulses_averaged"


class FittedCorrection(Result, title="Shape correction"):
    """What predicting each TOA's error from its profile's shape gains, on profiles that the fit never saw."""

    ratio: Estimate | Unsupported = estimate(
        "correction_ratio",
        NONE,
        "held-out scatter of the rows' TOAs after shape correction, over that before; exactly 1 where there is no gain",
        label="Shape correction",
    )
    components: int = value("correction_components", NONE, "the shapes that correct a row's TOA")

    toa_corrected: NDArray[np.float64] = variable(
        "toa_corrected",
        "pulse",
        CYCLES,
        "toa_residual less the error predicted from the shape, held out, and with the drift fitted again",
    )
    ratio_by_size: NDArray[np.float64] = variable(
        "corrected_ratio", _SIZE, NONE, "held-out scatter after shape correction over that before"
    )
    ratio_by_size_error: NDArray[np.float64] = variable("corrected_ratio_error", _SIZE, NONE, "its error")
    components_by_size: NDArray[np.int64] = variable(
        "corrected_components", _SIZE, NONE, "shapes that the correction uses"
    )
    text: str | None = file(FILE_NAME, "the shape correction, if it gains anything", quoted=False)

    toa: NDArray[np.float64]  #: (pulse,), before correction, less the drift and the median
    correction: ShapeCorrection | None  #: for `fastjit.toas`; None if it helps at no size of average
