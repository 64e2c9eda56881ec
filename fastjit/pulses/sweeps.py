"""Sweeps: functions that are run on every part of the data, and whose results are merged in order.

Loading the parts is shared, so all the sweeps that are ready at one time cost a single walk through the data.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from fastjit.engine.runner import Runner

Summary = TypeVar("Summary")


class Parts(Protocol):
    """Data that are cut into parts: stretches of rows, groups in subbands, or batches of channel TOAs."""

    @property
    def stage(self) -> str:
        """What to tell a user who waits."""

    def tasks(self, sweeps: Sequence[Sweep[Any]]) -> list[Delayed]:
        """For each part, a task that gives a tuple of what each sweep makes of it."""


@dataclass(frozen=True, eq=False)
class Sweep(Generic[Summary]):
    """`function` takes a part, and then its own share of each array in `shared_out`.

    It gives a reducer, which is anything with a `merge`, or a tuple of them. It must pickle, to reach a cluster.
    In a study, `yield from sweep` waits for the merged result.
    """

    over: Parts
    function: Callable[..., Summary]
    shared_out: tuple[NDArray[Any], ...] = ()

    def __iter__(self) -> Generator[Sweep[Any], Any, Summary]:
        return (yield self)

    def for_part(self, index: Any) -> Callable[[Any], Summary]:
        """The function for one part, whose share of each array is `array[index]`."""
        return functools.partial(_call, self.function, [array[index] for array in self.shared_out])


@dataclass(frozen=True)
class Rowwise(Generic[Summary]):
    """The reducer that keeps everything: an array with a first axis of rows, or a dataclass of such arrays."""

    parts: tuple[Summary, ...]

    @classmethod
    def of(cls, part: Summary) -> Rowwise[Summary]:
        return cls((part,))

    def merge(self, other: Rowwise[Summary]) -> Rowwise[Summary]:
        return Rowwise(self.parts + other.parts)

    def joined(self) -> Summary:
        first: Any = self.parts[0]
        if isinstance(first, np.ndarray):
            return cast(Summary, np.concatenate(cast(Any, self.parts)))
        columns = {name: np.concatenate([getattr(part, name) for part in self.parts]) for name in vars(first)}
        return dataclasses.replace(first, **columns)


def run_sweeps(runner: Runner, sweeps: Sequence[Sweep[Any]]) -> list[Any]:
    """Each sweep's merged result. The order of merging is that of the parts, whichever ends first."""
    merged: dict[Sweep[Any], Any] = {}
    for parts in {id(sweep.over): sweep.over for sweep in sweeps}.values():
        together = [sweep for sweep in sweeps if sweep.over is parts]
        totals = functools.reduce(_merge, runner.stream(parts.stage, parts.tasks(together)))
        merged.update(zip(together, totals, strict=True))
    return [merged[sweep] for sweep in sweeps]


def apply_all(functions: Sequence[Callable[[Any], Any]], part: Any) -> tuple[Any, ...]:
    return tuple(function(part) for function in functions)


def _call(function: Callable[..., Summary], shares: list[NDArray[Any]], part: Any) -> Summary:
    return function(part, *shares)


def _merge(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return tuple(map(_merge, left, right))
    return left.merge(right)
