"""A description of an observation."""

import functools
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner, cube_task
from fastjit.formats.core.cube import Cube, within
from fastjit.formats.core.metadata import Header
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.core.slabs import read_slabs
from fastjit.formats.opening import open_observation
from fastjit.formats.search.series import Series, UnfoldedError


def info(observation: Any) -> dict[str, Any]:
    """The sizes and metadata of anything that `fastjit.open` takes; None where something is not known.

    `zapped_fraction` counts weights of zero. Of arrays and text, constant and NaN
    profiles are counted too, in the rows that `analyze` would survey. `warnings` states what was guessed.
    A time series that is not yet folded has no rows or bins, and gives its `samples` and `sample_time_s`.
    """
    try:
        observation = open_observation(observation)
    except UnfoldedError as error:
        return describe_series(error.series)
    header, rows = observation.header, observation.rows
    plan = Plan.make(observation, None, 1, 1, per_channel=False)
    bare = not observation.cube.has_weights
    blocks = plan.survey if bare else plan.blocks
    with Runner(None, None) as runner:
        tasks = [cube_task(functools.partial(_count_zapped, bare), observation.cube, block) for block in blocks]
        zapped = sum(runner.stream("Counting", tasks))
    return {
        **_origin(observation.name, header, observation.frequency, rows.epoch_day[0], rows.epoch_seconds[0]),
        "pulses": observation.pulses,
        "channels": observation.channels,
        "bins": observation.bins,
        "polarisations": observation.cube.shape.polarisations,
        "polarisation": header.polarisation,
        "sample_type": observation.cube.dtype.name,
        "period_s": observation.period,
        "pulses_per_row": observation.pulses_per_row,
        "gate": header.gate,
        "dedispersed": (header.dm or 0) == header.dm_removed,
        "gaps": len(observation.gaps),
        "missing_pulses": int(observation.gaps.sum()),
        "partial_pulses": int(observation.partial.sum()),
        "zapped_fraction": zapped / (sum(block.stop - block.start for block in blocks) * observation.channels),
        "warnings": list(observation.warnings),
    }


def describe_series(series: Series) -> dict[str, Any]:
    runs = series.unbroken
    start = series.seconds + runs[0, 0] * series.sample_time
    return {
        **_origin(series.name, series.header, series.frequency, series.day or np.nan, start),
        **dict.fromkeys(("pulses", "bins", "period_s", "zapped_fraction")),
        "channels": series.packing.channels,
        "polarisations": series.packing.products,
        "sample_type": f"{series.packing.bits} bits",
        "samples": int(np.diff(runs).sum()),
        "sample_time_s": series.sample_time,
        "gaps": len(runs) - 1,
        "warnings": [*series.remarks, "It is a time series; --period or --polyco folds it."],
    }


def _origin(
    name: str, header: Header, frequency: NDArray[np.float64] | None, day: float, seconds: float
) -> dict[str, Any]:
    """`start_epoch` has the digits that `start_mjd` cannot hold."""
    known = bool(np.isfinite(day + seconds))
    exact = known and Decimal(day) + Decimal(seconds) / SECONDS_PER_DAY
    return {
        "input": name,
        "source": header.source,
        "telescope": header.telescope,
        "dm": header.dm,
        "lowest_frequency_mhz": None if frequency is None else float(frequency.min()),
        "highest_frequency_mhz": None if frequency is None else float(frequency.max()),
        "start_mjd": float(exact) if known else None,
        "start_epoch": f"{exact:.15f}" if known else None,
    }


def _count_zapped(bare: bool, rows: slice, cube: Cube) -> int:
    weighted = cube.calibration(rows).weight > 0
    if not bare:
        return int(np.sum(~weighted))

    def count(slab_rows: slice, channels: slice) -> int:
        samples = cube.samples(slab_rows, 0, channels)
        low = samples.min(axis=2)
        high = samples.max(axis=2)
        varies = np.isfinite(low) & np.isfinite(high) & (low < high)
        return int(np.sum(~(varies & weighted[within(slab_rows, rows), channels])))

    return sum(zapped for _, _, zapped in read_slabs(cube, count, rows, slice(0, cube.shape.channels), range(1)))
