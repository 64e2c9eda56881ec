"""Running one study alone, on the pulses that `analyze` would prepare."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, TypeVar, cast

from numpy.typing import ArrayLike

from fastjit.engine.plan import Plan
from fastjit.engine.runner import Runner
from fastjit.errors import InputError
from fastjit.formats.core.observation import Observation
from fastjit.formats.core.watching import unchanged
from fastjit.jobs.choosing import make_choices
from fastjit.jobs.method_inputs import as_observation
from fastjit.pulses.prepare import prepare, scratch_bytes
from fastjit.pulses.pulses import Pulses
from fastjit.results.result import Result
from fastjit.studies.catalogue import studies_for
from fastjit.studies.study import run_studies
from fastjit.threads import thread_count

Kind = TypeVar("Kind", bound=Result)


@contextlib.contextmanager
def prepared(
    observation: Observation,
    template: Any = None,
    pulses_per_row: float | None = None,
    arrival_bins: float | None = None,
) -> Iterator[Pulses]:
    """Data in files are read on the current Dask client, if there is one; an array in memory stays here."""
    if pulses_per_row is not None and not 1 <= pulses_per_row < math.inf:
        raise InputError(f"pulses_per_row is {pulses_per_row}; give 1 or more.")
    plan = Plan.make(observation, None, None, None, per_channel=False, pulses_per_row=pulses_per_row)
    choices = make_choices(plan, template, arrival_bins=arrival_bins)
    threads = None if observation.cube.stored or observation.cube.lazy else thread_count(None)
    with unchanged(observation), Runner(threads, None) as runner, runner.scratch_folder(scratch_bytes(plan)) as scratch:
        yield prepare(plan, choices, runner, scratch)


def run_alone(
    result: type[Kind], profiles: Any, pulse_number: ArrayLike | None, *, period: float | None = None, **choices: Any
) -> Kind:
    """The study that gives this class of result. `choices` are those of `prepared`."""
    with prepared(as_observation(profiles, pulse_number, period), **choices) as pulses:
        found = {study.result: outcome for study, outcome in run_studies(pulses, studies_for(result))}
    return cast(Kind, found[result])
