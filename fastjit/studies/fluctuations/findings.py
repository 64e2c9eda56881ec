"""The periodic modulation in words."""

from collections.abc import Iterator

from fastjit.figures.findings import Finding, declared_findings, with_error
from fastjit.figures.source import Source
from fastjit.studies.fluctuations.result import Fluctuations


def findings(source: Source) -> Iterator[Finding]:
    yield from declared_findings(source, Fluctuations)
    fundamentals = [feature for feature in source.of(Fluctuations).features if feature.harmonic == 1]
    if others := fundamentals[1:]:
        periods = ", ".join(with_error(feature.p3) for feature in others)
        sentence = f"The pulses are also modulated, more weakly, every {periods} pulses."
        yield Finding("periodic_features", "Other periods", f"{periods} pulses", sentence)
