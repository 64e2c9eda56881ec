"""Where the time of an analysis went, for `--profile`."""

from typing import Any

from fastjit.formats.core.cube import length
from fastjit.pulses.summed_cube import READING, SummedCube


def time_budget(cube: SummedCube, writing: float, total: float) -> dict[str, Any]:
    """The summary's `profile`, in seconds. The wall time of the pass is divided as its tasks' own time was."""
    costs = [cost for cost in cube.costs if cost]
    read = sum(cost.read for cost in costs)
    kernels = sum(cost.kernels for cost in costs)
    write = sum(cost.write for cost in costs)
    stages = cube.runner.seconds
    to_wall_time = stages[READING] / max(read + kernels + write, 1e-9)
    rows = cube.plan.observation.pulses
    return {
        "total_s": total,
        "read_s": read * to_wall_time,
        "kernels_s": kernels * to_wall_time,
        "reduce_s": total - (read + kernels + write) * to_wall_time - writing,
        "write_s": write * to_wall_time + writing,
        "stages_s": dict(stages),
        "blocks": len(cube.costs),
        "blocks_resumed": len(cube.costs) - len(costs),
        "profiles_per_s": rows * length(cube.plan.channels) / total,
        "bytes_per_s": rows * cube.plan.row_bytes / total,
    }
