"""Fitting the noise parameters to the subband TOAs: once for the summary, and once for timing software."""

from collections.abc import Iterator

import numpy as np

from fastjit.figures.findings import Finding, finding
from fastjit.figures.source import Source
from fastjit.formats.outputs.tim import system_flag
from fastjit.pulses.pulses import Pulses
from fastjit.results.estimate import Unsupported
from fastjit.studies.noise_model.par_file import noise_par_text
from fastjit.studies.noise_model.result import NoiseParameters
from fastjit.studies.noise_model.selection import fit_noise_model
from fastjit.studies.states.connection import Connection
from fastjit.studies.study import Topic, study
from fastjit.studies.subbands.result import SubbandToas
from fastjit.wording import counted

_LEAST_ERROR = 1e-7  # cycles: any less is the rounding of noiseless data


def _findings(source: Source) -> Iterator[Finding]:
    found = source.of(NoiseParameters)
    if isinstance(found.efac, Unsupported) and found.efac == found.equad:
        yield finding(source, NoiseParameters.efac, label="EFAC, EQUAD, ECORR")
        return
    of_groups = f"for TOAs of {counted(source.of(SubbandToas).group_pulses or 1, 'pulse')}"
    yield finding(source, NoiseParameters.efac)
    yield finding(source, NoiseParameters.equad, f"EQUAD is {{value}}, {of_groups}.")
    yield finding(source, NoiseParameters.ecorr, f"ECORR is {{value}}, {of_groups}.")


@study(NoiseParameters, Topic.BAND, findings=_findings)
def fit_noise_parameters(pulses: Pulses, subbands: SubbandToas, connection: Connection) -> NoiseParameters:
    if (veto := connection.veto) is not None:
        return NoiseParameters(efac=veto, equad=veto, ecorr=veto)
    error = np.where(subbands.steady_error > _LEAST_ERROR, subbands.steady_error, np.nan)
    model = fit_noise_model(subbands.residuals, error)
    return NoiseParameters(efac=model.efac, equad=model.equad, ecorr=model.ecorr, text=_par_text(pulses, subbands))


def _par_text(pulses: Pulses, subbands: SubbandToas) -> str | None:
    """Timing programs are given the errors from the fit residual, so their parameters are fitted to those."""
    observation = pulses.observation
    if not observation.period:
        return None
    model = fit_noise_model(subbands.residuals, subbands.toa_error)
    if not (model.efac or model.equad or model.ecorr):
        return None
    return noise_par_text(
        model,
        observation.period,
        observation.header.gate,
        subbands.group_pulses,
        pulses.plan.subbands,
        system_flag(observation.header),
    )
