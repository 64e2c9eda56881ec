"""How an observation shows itself at a prompt and in a notebook. Nothing here reads its samples."""

from __future__ import annotations

import html

import numpy as np

from fastjit.formats.core.recording import Recording
from fastjit.wording import counted


def as_line(observation: Recording) -> str:
    facts = _facts(observation)
    shown = [facts[name] for name in ("size", "source", "frequency") if name in facts]
    if "period" in facts:
        shown.append(f"period {facts['period']}")
    line = f"<Observation {observation.name}: {', '.join(shown)}>"
    return "".join(character if character.isprintable() else "?" for character in line)


def as_html(observation: Recording) -> str:
    notes = (*observation.remarks, *observation.rotation_remarks)
    pairs = [*_facts(observation).items(), *(("warning", note) for note in notes)]
    left = 'style="text-align:left"'
    lines = [f"<tr><th {left}>{name}</th><td {left}>{html.escape(value)}</td></tr>" for name, value in pairs]
    return f"<table><caption {left}>Observation {html.escape(observation.name)}</caption>{''.join(lines)}</table>"


def _facts(observation: Recording) -> dict[str, str]:
    """What is known, in words."""
    header = observation.header
    sizes = counted(observation.pulses, "row"), counted(observation.channels, "channel"), f"{observation.bins} bins"
    facts = {"size": " × ".join(sizes), "source": header.source, "telescope": header.telescope}
    if (frequency := observation.frequency) is not None:
        ends = sorted({float(frequency.min()), float(frequency.max())})
        facts["frequency"] = " to ".join(f"{end:.6g}" for end in ends) + " MHz"
    if observation.period:
        facts["period"] = f"{observation.period:.6g} s"
    if header.dm is not None:
        facts["DM"] = f"{header.dm:.6g} pc cm⁻³"
    start = observation.rows.epoch_day[0] + observation.rows.epoch_seconds[0] / 86400
    if np.isfinite(start):
        facts["start"] = f"MJD {start:.5f}"
    if observation.pulses_per_row > 1:
        facts["pulses a row"] = f"{observation.pulses_per_row:.0f}"
    if observation.cube.shape.polarisations > 1:
        facts["polarisation"] = header.polarisation
    if header.gate < 1:
        facts["gate"] = f"{header.gate:.4g} turns"
    if (gaps := observation.gaps).size:
        facts["gaps"] = f"{len(gaps)}, of {counted(int(gaps.sum()), 'pulse')} in all"
    return {name: str(value) for name, value in facts.items() if value}
