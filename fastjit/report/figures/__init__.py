"""Every figure of the report, in order. Each is a function from a `Source` to a `Figure`, or to why there is none."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from fastjit.errors import InputError
from fastjit.report.figures import band, fluctuations, pulses, shapes, states, timing
from fastjit.report.marks import Figure
from fastjit.report.source import Source
from fastjit.results.estimate import Unsupported

logger = logging.getLogger(__name__)

#: By the name of its file: a title, the function, and a variable that it cannot do without.
FIGURES: dict[str, tuple[str, Callable[[Source], Figure | Unsupported], str]] = {
    "stack": ("Pulse stack", pulses.stack, "first_pulses"),
    "waterfall": ("Waterfall", pulses.waterfall, "subintegration_profile"),
    "profile": ("Mean profile and TOAs", pulses.profile, "mean_profile"),
    "averaging": ("Scatter and mismatch against averaging", timing.averaging, "toa_scatter"),
    "snr": ("Scatter against S/N", timing.against_snr, "snr_range"),
    "acf": ("Autocorrelations", timing.autocorrelations, "acf_single"),
    "subbands": ("Correlation between subbands", band.subbands, "subband_correlation"),
    "channels": ("Correlation between channels", band.channels, "toa"),
    "components": ("Principal components", shapes.components, "pca_variance"),
    "dot-products": ("Dot products", shapes.dot_products, "pca_scores"),
    "arrival": ("Groups by arrival time", shapes.arrival, "arrival_toa"),
    "states": ("Nulls and modes", states.states, "state"),
    "changes": ("Abrupt changes of shape", states.changes, "change_profile"),
    "interference": ("Interference", states.interference, "rfi_score"),
    "correction": ("Shape correction", timing.correction, "corrected_ratio"),
    "model": ("Fitted jitter model", shapes.model, "mean_profile"),
    "modulation": ("Modulation index", fluctuations.modulation, "modulation_index"),
    "spectra": ("Fluctuation spectra", fluctuations.spectra, "lrfs"),
    "energies": ("Energies and the brightest pulses", fluctuations.energies, "on_energy"),
    "frequency": ("Jitter against frequency", band.jitter, "subband_jitter"),
    "dm": ("Dispersion measure", band.dispersion, "toa"),
}
_WITHOUT_PULSE = "stack", "waterfall", "profile", "interference"


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    figure: Figure | Unsupported


def describe_figures(source: Source) -> list[Section]:
    return [Section(name, title, _describe(source, name)) for name, (title, _, _) in FIGURES.items()]


def _describe(source: Source, name: str) -> Figure | Unsupported:
    _, describe, needed = FIGURES[name]
    if not (source.summary.has_pulse or name in _WITHOUT_PULSE):
        return Unsupported("no pulse was found")
    if needed not in source:
        return Unsupported(f"these results hold no {needed}; analyse the data again")
    try:
        return describe(source)
    except InputError:
        raise
    except Exception as error:  # one figure must not cost the others
        logger.warning("The figure '%s' could not be drawn, which is a fault in fastjit: %r", name, error)
        return Unsupported(f"a fault in fastjit stopped it ({error!r})")
