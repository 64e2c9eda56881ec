"""Every study, in the order in which results are listed and figures are shown."""

import functools

from fastjit.results.declarations import Declaration
from fastjit.results.result import Result
from fastjit.studies.acf.study import compare_acfs
from fastjit.studies.across_band.study import compare_subbands
from fastjit.studies.arrival.study import group_by_arrival
from fastjit.studies.averaging.study import scatter_against_averaging
from fastjit.studies.channels.study import compare_channels
from fastjit.studies.components.study import principal_components
from fastjit.studies.correction.study import fit_shape_correction
from fastjit.studies.dispersion.study import measure_dispersion
from fastjit.studies.energies.study import measure_energies
from fastjit.studies.fluctuations.study import fluctuation_spectra
from fastjit.studies.interference.study import describe_interference
from fastjit.studies.jitter.study import measure_jitter
from fastjit.studies.jitter_model.study import fit_model
from fastjit.studies.noise_model.study import fit_noise_parameters
from fastjit.studies.observation.study import describe_mean, describe_observation
from fastjit.studies.snr.study import scatter_against_snr
from fastjit.studies.stack.study import stack_pulses
from fastjit.studies.states.connection import check_connection
from fastjit.studies.states.study import find_states, profile_states
from fastjit.studies.study import Study
from fastjit.studies.subbands.study import time_subbands
from fastjit.studies.toas.study import time_rows

STUDIES: tuple[Study, ...] = (
    describe_observation,
    stack_pulses,
    describe_mean,
    time_rows,
    measure_jitter,
    scatter_against_averaging,
    scatter_against_snr,
    compare_acfs,
    fit_shape_correction,
    fit_model,
    time_subbands,
    fit_noise_parameters,
    compare_subbands,
    compare_channels,
    measure_dispersion,
    check_connection,
    find_states,
    profile_states,
    principal_components,
    group_by_arrival,
    fluctuation_spectra,
    measure_energies,
    describe_interference,
)


def studies_for(result: type[Result]) -> list[Study]:
    """The study that gives a result, and all that it needs."""
    by_result = {one.result: one for one in STUDIES}
    wanted = set()
    unexplored = [result]
    while unexplored:
        wanted.add(kind := unexplored.pop())
        unexplored += by_result[kind].needs
    return [one for one in STUDIES if one.result in wanted]


@functools.cache
def declarations() -> dict[str, Declaration]:
    """Everything that results can hold, by its name there."""
    return {declared.name: declared for one in STUDIES for declared in one.result.declarations()}
