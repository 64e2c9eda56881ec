"""Noise parameters as the lines of a par file, in the convention of PINT and tempo2: EFAC scales EQUAD too."""

from fastjit.results.estimate import Estimate
from fastjit.studies.noise_model.selection import NoiseModel
from fastjit.wording import counted


def noise_par_text(model: NoiseModel, period: float, gate: float, pulses: float, subbands: int, system: str) -> str:
    """`model` is in cycles of `gate` periods, for TOAs of so many pulses in each of so many subbands.

    `system` is the -f flag of those TOAs. tempo2 selects them by nothing but a flag.
    """
    seconds = pulses * period
    lines = [
        f"# Noise parameters from fastjit, for TOAs of {seconds:.6g} s ({pulses:.6g} pulses) in "
        f"{counted(subbands, 'subband')}.",
        "# They go with errors from the fit residual, as `fastjit toas` and pat give them.",
        "# Those in summary.json go with radiometer errors instead, and so may differ.",
        f"# For TOAs of T seconds, multiply the part due to jitter by sqrt({seconds:.6g} / T).",
        "# The flag is the one that `fastjit toas` writes for these data. For other TOAs, put theirs in its place.",
    ]
    if isinstance(model.ecorr, Estimate) and seconds < 1:
        lines.append("# PINT takes all TOAs within 1 s for one epoch of ECORR, so use it with longer ones.")
    for key, name, estimate, factor in (
        ("T2EFAC", "EFAC", model.efac, 1.0),
        ("T2EQUAD", "EQUAD", model.equad, gate * period * 1e6),
        ("ECORR", "ECORR", model.ecorr, gate * period * 1e6),
    ):
        if isinstance(estimate, Estimate):
            error = float(f"{estimate.error * factor:.2g}")
            unit = "" if name == "EFAC" else " us"
            lines.append(f"# {name} has an error of {error:g}{unit}")
            lines.append(f"{key} -f {system} {estimate.value * factor:.6g}")
    return "\n".join(lines) + "\n"
