"""A description of an observation."""

import functools
from typing import Any

import numpy as np

from fastjit.formats.cube import Cube
from fastjit.formats.opening import open_observation
from fastjit.formats.slabs import read_slabs
from fastjit.pipeline.plan import Plan
from fastjit.pipeline.runner import Runner, cube_task


def info(observation: Any) -> dict[str, Any]:
    """The sizes and metadata of anything that `fastjit.open` takes; None where something is not known.

    `zapped_fraction` counts weights of zero. A bare array has no weights, so its constant and NaN
    profiles are counted instead, in the rows that `analyze` would survey.
    """
    observation = open_observation(observation)
    header, rows, frequency = observation.header, observation.rows, observation.frequency
    plan = Plan.make(observation, None, 1, 1, per_channel=False)
    bare = not observation.cube.has_weights
    blocks = plan.survey if bare else plan.blocks
    with Runner(None, None) as runner:
        tasks = [cube_task(functools.partial(_count_zapped, bare), observation.cube, block) for block in blocks]
        zapped = sum(runner.stream("Counting", tasks))
    start = rows.epoch_day[0] + rows.epoch_seconds[0] / 86400
    return {
        "input": observation.name,
        "source": header.source,
        "telescope": header.telescope,
        "pulses": observation.pulses,
        "channels": observation.channels,
        "bins": observation.bins,
        "polarisations": observation.cube.shape.polarisations,
        "sample_type": observation.cube.dtype.name,
        "period_s": observation.period,
        "pulses_per_row": observation.pulses_per_row,
        "dm": header.dm,
        "dedispersed": (header.dm or 0) == header.dm_removed,
        "lowest_frequency_mhz": None if frequency is None else float(frequency.min()),
        "highest_frequency_mhz": None if frequency is None else float(frequency.max()),
        "start_mjd": float(start) if np.isfinite(start) else None,
        "gaps": len(observation.gaps),
        "missing_pulses": int(observation.gaps.sum()),
        "zapped_fraction": zapped / (sum(block.stop - block.start for block in blocks) * observation.channels),
        "warnings": list(observation.warnings),
    }


def _count_zapped(bare: bool, rows: slice, cube: Cube) -> int:
    if not bare:
        return int(np.sum(~(cube.calibration(rows).weight > 0)))

    def count(slab_rows: slice, channels: slice) -> int:
        samples = cube.samples(slab_rows, 0, channels)
        low, high = samples.min(axis=2), samples.max(axis=2)
        return int(np.sum(~(np.isfinite(low) & np.isfinite(high) & (low < high))))

    return sum(zapped for _, _, zapped in read_slabs(cube, count, rows, slice(0, cube.shape.channels), range(1)))
