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


def correction_text(correction: ShapeCorrection) -> str:
    regressions = [
        {"pulses": entry.pulses, "jitter": entry.jitter} | {name: getattr(entry, name).tolist() for name in _ARRAYS}
        for entry in correction.regressions
    ]
    shapes = correction.basis.vectors[: max(len(entry.centre) for entry in correction.regressions)]
    content = {
        "source": correction.source,
        "band": correction.band,
        "regressions": regressions,
        "template": correction.template.tolist(),
        "shapes": shapes.round(9).tolist(),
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
        source, band = content.get("source"), content.get("band")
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


def _regression(entry: dict[str, Any], shapes: int) -> Regression:
    arrays = np.array([entry[name] for name in _ARRAYS], np.float64).reshape(len(_ARRAYS), -1)
    pulses, jitter = float(entry["pulses"]), float(entry["jitter"])
    sane = np.isfinite(arrays).all() and (arrays[1] >= 0).all() and 1 <= pulses < np.inf and 0 <= jitter <= 1
    if not sane or arrays.shape[1] > shapes:
        raise ValueError("a regression holds impossible numbers")
    return Regression(pulses, arrays[0], arrays[1], arrays[2], jitter)
