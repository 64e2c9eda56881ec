"""What the summary says of the observation itself, and of where the time went."""

from typing import Any

from fastjit.engine.plan import Plan
from fastjit.formats.core.cube import length
from fastjit.pipeline.stages.findings import Findings
from fastjit.pipeline.stages.scrunched import Scrunched

READING = "Reading the cube"


def describe_observation(data: Scrunched, findings: Findings) -> None:
    observation, channels = data.plan.observation, length(data.plan.channels)
    findings.note(
        input=observation.name,
        source=observation.header.source,
        pulses=observation.pulses,
        channels=channels,
        bins=observation.bins,
        period_s=observation.period,
        gate=observation.header.gate,
        dm=observation.header.dm,
        pulses_per_row=observation.pulses_per_row,
        gaps=len(observation.gaps),
        zapped_fraction=1 - data.profiles / (observation.pulses * channels),
    )
    if partial := int(observation.partial.sum()):
        findings.warn(f"Rows that hold only part of a turn count as zapped: {partial} here.")


def time_budget(
    plan: Plan, stages: dict[str, float], costs: list[dict[str, float]], writing: float, total: float
) -> dict[str, Any]:
    """Where the wall time went, in seconds. The pass over the cube is divided as its tasks' own time was."""
    spent = {kind: sum(cost.get(kind, 0.0) for cost in costs) for kind in ("read", "kernels", "write")}
    seconds = {kind: stages[READING] * value / max(sum(spent.values()), 1e-9) for kind, value in spent.items()}
    seconds["write"] += writing
    seconds["reduce"] = total - sum(seconds.values())
    rows = plan.observation.pulses
    return {
        "total_s": total,
        **{f"{kind}_s": seconds[kind] for kind in ("read", "kernels", "reduce", "write")},
        "stages_s": dict(stages),
        "blocks": len(costs),
        "blocks_resumed": sum(not cost for cost in costs),
        "profiles_per_s": rows * length(plan.channels) / total,
        "bytes_per_s": rows * plan.row_bytes / total,
    }
