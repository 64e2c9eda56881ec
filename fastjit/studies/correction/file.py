"""A saved shape correction: one JSON file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.formats.core.stamps import CORRECTION, check_stamp, new_stamp
from fastjit.profiles.template import check_template
from fastjit.studies.components.shapes import ShapeBasis
from fastjit.studies.correction.regression import Regression, ShapeCorrection

FILE_NAME = "correction.json"
_ARRAYS = "centre", "variance", "coefficients"
_SHAPE_DECIMALS = 9  # of unit vectors, which are applied in float32


def correction_text(correction: ShapeCorrection) -> str:
    used = max(len(regression.centre) for regression in correction.regressions)
    shapes = correction.basis.vectors[:used]
    content = {
        "source": correction.source,
        "band": correction.band,
        "regressions": [_as_entry(regression) for regression in correction.regressions],
        "template": correction.template.tolist(),
        "shapes": shapes.round(_SHAPE_DECIMALS).tolist(),
    }
    return json.dumps(new_stamp(CORRECTION) | content, allow_nan=False) + "\n"


def correction_path(given: str | os.PathLike[str]) -> Path:
    """The file that a user means by its own path or that of its folder."""
    path = Path(given).expanduser()
    if not path.is_dir():
        return path
    if not (path / FILE_NAME).exists():
        raise InputError(f"{path}: it holds no {FILE_NAME}; analyze saves one only where it finds a gain.")
    return path / FILE_NAME


def load_correction(path: str | os.PathLike[str]) -> ShapeCorrection:
    """Read the correction.json that `analyze` wrote, given its path or that of its folder."""
    path = correction_path(path)
    text = read_text(path)
    try:
        content = json.loads(text)
        check_stamp(content if isinstance(content, dict) else {}, CORRECTION, str(path))
        template = check_template(content["template"], None, str(path))
        shapes = np.array(content["shapes"], np.float64).reshape(-1, len(template))
        regressions = tuple(_regression(entry, len(shapes)) for entry in content["regressions"])
        source = content.get("source")
        band = content.get("band")
        edges = (float(band[0]), float(band[1])) if band else None
        if not (regressions and np.isfinite(shapes).all()):
            raise ValueError("it has no regression, or a shape is not finite")
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: it is not a whole correction ({error}); give the {FILE_NAME} of `analyze`."
        ) from None
    return ShapeCorrection(template, ShapeBasis(shapes), regressions, source and str(source), edges)


def _as_entry(regression: Regression) -> dict[str, Any]:
    arrays = {name: getattr(regression, name).tolist() for name in _ARRAYS}
    return {"pulses": regression.pulses, "jitter": regression.jitter, **arrays}


def _regression(entry: dict[str, Any], shapes: int) -> Regression:
    arrays = np.array([entry[name] for name in _ARRAYS], np.float64).reshape(len(_ARRAYS), -1)
    centre, variance, coefficients = arrays
    pulses = float(entry["pulses"])
    jitter = float(entry["jitter"])
    arrays_fit = np.isfinite(arrays).all() and (variance >= 0).all() and len(centre) <= shapes
    if not (arrays_fit and 1 <= pulses < np.inf and 0 <= jitter <= 1):
        raise ValueError("a regression holds impossible numbers")
    return Regression(pulses, centre, variance, coefficients, jitter)
