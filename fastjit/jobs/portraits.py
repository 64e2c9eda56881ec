"""A portrait from a template file that has several channels."""

import logging
import os
from typing import Any

import numpy as np

from fastjit.engine.cube_pass import block_tasks
from fastjit.engine.plan import Plan
from fastjit.formats.opening import open_template
from fastjit.profiles.noise import Noise
from fastjit.profiles.portrait import Portrait, denoise_portrait
from fastjit.profiles.template import Template, resample

logger = logging.getLogger(__name__)

_LEAST_SNR = 10.0


def load_portrait(source: Any, summed: Template, data: Plan) -> Portrait | None:
    """None unless the file and the data both have frequencies. `summed` is what `load_template` made of the file."""
    bins = len(summed.profile)
    if not isinstance(source, str | os.PathLike) or data.frequency is None:
        return None
    observation = open_template(source, bins, data.observation.header.gate)
    if observation.channels == 1 or observation.frequency is None:
        return None
    plan = Plan.make(observation, None, observation.channels, observation.pulses, per_channel=False)
    tasks = block_tasks(plan, plan.blocks, drift=np.zeros(observation.pulses))
    profiles = sum(block.compute(scheduler="synchronous").sums.groups[0].astype(np.float64) for block in tasks)
    profiles = np.array([resample(profile, bins) for profile in np.asarray(profiles)])
    # A template may be a plain observation, so its channels are denoised, and the faint ones passed over.
    variance, shape = summed.window.variance(profiles), summed.profile - summed.profile.mean()
    clear = (profiles @ shape > _LEAST_SNR * np.sqrt(variance) * np.linalg.norm(shape)) & (observation.frequency > 0)
    if len(np.unique(observation.frequency[clear])) < 2:
        return None
    logger.info("%s has %d channels, so each frequency is timed with its own template.", source, clear.sum())
    white = Noise(summed.window, np.ones(bins // 2 + 1))
    return Portrait.of(
        denoise_portrait(profiles[clear], variance[clear], summed.profile, white), observation.frequency[clear]
    )
