"""A template from a file or an array."""

import os
from typing import Any

import numpy as np

from fastjit.analysis.template import Template, check_template, normalise_template
from fastjit.errors import InputError
from fastjit.formats.opening import open_observation
from fastjit.pipeline.cube_pass import block_tasks
from fastjit.pipeline.plan import Plan


def load_template(source: Any, bins: int) -> Template:
    """A file's profiles are summed over time, frequency and polarisation, as pat sums them."""
    if not isinstance(source, str | os.PathLike):
        return normalise_template(check_template(source, bins))
    observation = open_observation(source)
    if observation.pulses == observation.channels == observation.header.intensity_products == 1:
        first = slice(0, 1)  # as it is, since summing rounds to float32
        profile = observation.cube.samples(first, 0, first)[0, 0] * observation.cube.calibration(first).scale[
            0, 0
        ].astype(np.float64)
    else:
        plan, profile = Plan.make(observation, None, 1, 1, per_channel=False), np.zeros(observation.bins)
        for block in block_tasks(plan, plan.blocks):
            piece = block.compute(scheduler="synchronous")
            profile += piece["row_weight"] @ np.nan_to_num(piece["band"])
        if not profile.any():
            raise InputError(f"{observation.name}: all its profiles are zapped; give a template with a pulse in it.")
    return normalise_template(check_template(profile, bins, observation.name))
