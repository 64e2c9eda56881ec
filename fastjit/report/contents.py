"""What there is to say and to show of stored results, gathered from every study."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from fastjit.errors import InputError
from fastjit.figures.findings import Finding
from fastjit.figures.marks import Figure
from fastjit.figures.source import NotHeld, Source
from fastjit.results.estimate import NO_PULSE, Unsupported
from fastjit.results.numbers import plain
from fastjit.studies.catalogue import STUDIES
from fastjit.studies.study import NamedFigure, Topic
from fastjit.wording import counted

logger = logging.getLogger(__name__)

FIGURES = {figure.name: figure for study in STUDIES for figure in study.figures}
_NO_PULSE = Finding("effective_width", "Pulse", "none found", "No pulse stands above the noise.")
_TIME_UNITS = (("days", 86400), ("h", 3600), ("min", 60))


def findings(source: Source) -> dict[Topic, list[Finding]]:
    """By topic, the most wanted first."""
    found: dict[Topic, list[Finding]] = {topic: [] for topic in Topic}
    if not source.mean.has_pulse:
        found[Topic.PULSES].append(_NO_PULSE)
    for study in STUDIES:
        if source.mean.has_pulse or study.topic is Topic.INTERFERENCE:
            found[study.topic] += study.findings(source)
    return {topic: own for topic, own in found.items() if own}


def facts(source: Source) -> Iterator[str]:
    """When, where, how long and at what frequency, and whatever else is known of the observation."""
    observation = source.observation
    if observation.telescope:
        yield observation.telescope
    if observation.start_mjd:
        yield f"MJD {observation.start_mjd:.4f}"
    if observation.duration:
        unit, size = next(((unit, size) for unit, size in _TIME_UNITS if observation.duration >= 2 * size), ("s", 1))
        yield f"{plain(observation.duration / size)} {unit}"
    if observation.centre_frequency:
        width = f", {plain(observation.bandwidth)} MHz wide" if observation.bandwidth else ""
        yield f"{observation.centre_frequency:.5g} MHz{width}"
    yield observation.size
    yield f"period {observation.period:.6g} s" if observation.period else "period not known"
    if (observation.gate or 1) != 1:
        yield f"a cycle here is the span of a profile, {plain(observation.gate)} of a turn"
    if observation.dm:
        yield f"DM {observation.dm:.6g} pc/cm³"
    if observation.gaps:
        yield counted(observation.gaps, "gap")
    if observation.zapped_fraction:
        yield f"{plain(100 * observation.zapped_fraction)} % zapped"


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    figure: Figure | Unsupported


def describe_figures(source: Source) -> list[Section]:
    return [Section(named.name, named.title, describe_figure(source, named)) for named in FIGURES.values()]


def describe_figure(source: Source, named: NamedFigure) -> Figure | Unsupported:
    if named.needs_pulse and not source.mean.has_pulse:
        return NO_PULSE
    try:
        return named.draw(source)
    except NotHeld as missing:
        return Unsupported(f"these results hold no {missing}; analyse the data again")
    except InputError:
        raise
    except Exception as error:  # one figure must not cost the others
        logger.warning("The figure '%s' could not be drawn, which is a fault in fastjit: %r", named.name, error)
        return Unsupported(f"a fault in fastjit stopped it ({error!r})")
