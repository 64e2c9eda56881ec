"""What a study is, and running several so that they share their sweeps.

A study is a function from `Pulses`, and the results of other studies, to a result of its own. The annotations of
its parameters say which others it needs. If it must see the profiles, it is a generator that yields sweeps.
"""

from __future__ import annotations

import enum
import inspect
import typing
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from fastjit.figures.findings import Finding, declared_findings
from fastjit.figures.marks import Figure
from fastjit.figures.source import Source
from fastjit.pulses.pulses import Pulses
from fastjit.pulses.sweeps import Sweep, run_sweeps
from fastjit.results.estimate import Unsupported
from fastjit.results.result import Result

Found = TypeVar("Found")
#: The return type of a study that sweeps, such as `Sweeping[Jitter]`.
Sweeping = Generator[Sweep[Any], Any, Found]
Draw = Callable[[Source], Figure | Unsupported]


class Topic(enum.StrEnum):
    """The headings of the findings, the most wanted first."""

    JITTER = "Jitter"
    PULSES = "The pulses"
    BAND = "Across the band"
    VARIABILITY = "Variability"
    INTERFERENCE = "Interference"


@dataclass(frozen=True)
class NamedFigure:
    name: str  #: for `Results.plot`, and in the name of its file
    title: str
    draw: Draw
    needs_pulse: bool


@dataclass(frozen=True, eq=False)
class Study:
    result: type[Result]
    compute: Callable[..., Any]
    needs: tuple[type[Result], ...]
    topic: Topic
    figures: tuple[NamedFigure, ...]
    own_findings: Callable[[Source], Iterable[Finding]] | None

    def findings(self, source: Source) -> list[Finding]:
        if self.own_findings:
            return list(self.own_findings(source))
        return list(declared_findings(source, self.result))


def figure(name: str, title: str, *, needs_pulse: bool = True) -> Callable[[Draw], NamedFigure]:
    """Name a function that describes a figure of stored results, or says why there is none."""
    return lambda draw: NamedFigure(name, title, draw, needs_pulse)


def study(
    result: type[Result],
    topic: Topic,
    figures: Sequence[NamedFigure] = (),
    findings: Callable[[Source], Iterable[Finding]] | None = None,
) -> Callable[[Callable[..., Any]], Study]:
    """Make a function a study. `findings` is for one that has more to say than its declared labels do."""

    def define(compute: Callable[..., Any]) -> Study:
        annotations = typing.get_type_hints(compute)
        _, *others = inspect.signature(compute).parameters
        needs = tuple(annotations[name] for name in others)
        return Study(result, compute, needs, topic, tuple(figures), findings)

    return define


def run_studies(pulses: Pulses, studies: Sequence[Study]) -> Iterator[tuple[Study, Result | Unsupported]]:
    """Each study's result, as soon as it is known. A sweep waits until no study can go further without one."""
    runner = pulses.cube.runner
    waiting = list(studies)
    results: dict[type[Result], Any] = {}
    paused: dict[Study, tuple[Sweeping[Any], Sweep[Any]]] = {}
    resumable: list[tuple[Study, Sweeping[Any], Any]] = []

    while waiting or paused or resumable:
        if resumable:
            current, steps, swept = resumable.pop(0)
        elif ready := [one for one in waiting if all(need in results for need in one.needs)]:
            current = ready[0]
            waiting.remove(current)
            steps = _steps(current, pulses, [results[need] for need in current.needs])
            swept = None
        else:
            assert paused, f"nothing gives what {[one.result.__name__ for one in waiting]} need"
            merged = run_sweeps(runner, [sweep for _, sweep in paused.values()])
            resumable = [(one, own[0], total) for (one, own), total in zip(paused.items(), merged, strict=True)]
            paused.clear()
            del merged
            continue

        try:
            with runner.timing("Solving"):
                paused[current] = steps, steps.send(swept)
        except StopIteration as end:
            results[current.result] = end.value
            yield current, end.value
        # Results hold arrays for every row, so none is kept longer than it is needed.
        needed = {need for one in waiting for need in one.needs}
        results = {kind: result for kind, result in results.items() if kind in needed}


def _steps(one: Study, pulses: Pulses, needs: list[Result]) -> Sweeping[Any]:
    outcome = one.compute(pulses, *needs)
    if isinstance(outcome, Generator):
        return (yield from outcome)
    return outcome
