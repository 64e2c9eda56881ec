"""The frequency at which PSRCHIVE sums an archive that is not dedispersed."""

import dataclasses

import numpy as np

from fastjit.formats.core.cube import cut
from fastjit.formats.core.observation import Observation


def at_mean_frequency(observation: Observation) -> Observation:
    """The same data, to be dedispersed to the weighted mean frequency of their profiles, unless they already are."""
    if observation.header.dm_removed or not observation.dm_left or observation.frequency is None:
        return observation
    total_weight = 0.0
    total = 0.0
    for rows in cut(slice(0, observation.pulses), observation.cube.slab_shape[0]):
        calibration = observation.cube.calibration(rows)
        frequency = observation.frequency if calibration.frequency is None else calibration.frequency
        usable = np.isfinite(calibration.weight) & (calibration.weight > 0) & (frequency > 0)
        weight = np.where(usable, calibration.weight, 0).astype(np.float64)
        total_weight += weight.sum()
        total += (weight * frequency).sum()
    if not total_weight:
        return observation
    mean = total / total_weight
    header = dataclasses.replace(observation.header, reference_frequency=mean)
    channels = np.array([mean]) if observation.channels == 1 else observation.frequency
    return dataclasses.replace(observation, header=header, frequency=channels)
