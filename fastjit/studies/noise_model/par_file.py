"""Noise parameters as the lines of a par file, in the convention of PINT and tempo2: EFAC scales EQUAD too."""

from fastjit.results.estimate import Estimate
from fastjit.studies.noise_model.likelihood import NoiseModel
from fastjit.wording import counted


def noise_par_text(model: NoiseModel, period: float, gate: float, pulses: float, subbands: int) -> str:
    """`model` is in cycles of `gate` periods, for TOAs of so many pulses in each of so many subbands."""
    seconds = pulses * period
    lines = [
        f"# Noise parameters from fastjit, for TOAs of {seconds:.6g} s ({pulses:.6g} pulses) in "
        f"{counted(subbands, 'subband')}.",
        "# They go with errors from the fit residual, as `fastjit toas` and pat give them.",
        "# Those in summary.json go with radiometer errors instead, and so may differ.",
        f"# For TOAs of T seconds, multiply the part due to jitter by sqrt({seconds:.6g} / T).",
        "# Each line selects every TOA. Put a flag, such as -f NAME, in place of the range of frequencies.",
    ]
    if isinstance(model.ecorr, Estimate) and seconds < 1:
        lines.append("# PINT takes all TOAs within 1 s for one epoch of ECORR, so use it with longer ones.")
    for key, estimate, factor in (
        ("EFAC", model.efac, 1.0),
        ("EQUAD", model.equad, gate * period * 1e6),
        ("ECORR", model.ecorr, gate * period * 1e6),
    ):
        if isinstance(estimate, Estimate):
            lines.append(
                f"# {key} has an error of {float(f'{estimate.error * factor:.2g}'):g}{' us' * (key != 'EFAC')}"
            )
            lines.append(f"{key} freq 0 1000000 {estimate.value * factor:.6g}")
    return "\n".join(lines) + "\n"
