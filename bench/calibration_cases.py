"""The pulsars of the calibration. A new one is one entry in CASES; its truth follows from its model."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from fastjit import Component, Model
from fastjit.model.effects import (
    Change,
    DmVariation,
    Dropouts,
    Impulses,
    Mode,
    Narrowband,
    Nulls,
    Ripple,
    Scintillation,
    Subpulses,
    Wobble,
)


@dataclass(frozen=True)
class Case:
    name: str
    model: Model
    given_portrait: bool = False  #: whether the analysis is given the true portrait as its template


def case(name: str, model: Model, *, given_portrait: bool = False, **changes: Any) -> Case:
    return Case(name, dataclasses.replace(model, source=name, **changes), given_portrait)


STEADY = Model((Component(0.5, 0.02),), pulses=1024, bins=128, snr=20, period=0.2537)
PLAIN = dataclasses.replace(
    STEADY,
    components=(
        Component(0.47, 0.018, 1.0, modulation=0.6, jitter=0.3),
        Component(0.53, 0.022, 0.6, modulation=0.5, jitter=0.3),
    ),
)
SINGLE = dataclasses.replace(STEADY, components=(Component(0.5, 0.02, modulation=0.5, jitter=0.3),))
CALM = dataclasses.replace(STEADY, components=(Component(0.5, 0.02, modulation=0.3, jitter=0.1),))
BROAD = dataclasses.replace(STEADY, components=(Component(0.5, 0.035, modulation=0.3, jitter=0.1),), snr=4)

#: Towards low frequencies the core widens and outshines its outriders, and they move apart.
EVOLVING = (
    Component(0.45, 0.020, 0.35, spectral_index=0.8, phase_slope=0.015),
    Component(0.50, 0.014, 1.00, spectral_index=-1.0, width_index=-0.3),
    Component(0.57, 0.030, 0.25, spectral_index=-0.3, phase_slope=-0.02),
)
FICKLE_EVOLVING = tuple(dataclasses.replace(part, modulation=0.5, jitter=0.3) for part in EVOLVING)

#: A millisecond pulsar whose pulses move bodily. A few scintles span the band and the observation.
WIDE_PULSES = Model(
    EVOLVING,
    pulses=1024,
    channels=8,
    bins=128,
    snr=30,
    period=0.00576,
    band=(900, 1700),
    common_modulation=0.4,
    wobble=Wobble(0.004),
    scintillation=Scintillation(timescale=2.0, bandwidth=200),
)
WIDE_SUBINTEGRATIONS = dataclasses.replace(
    WIDE_PULSES,
    pulses=256,
    pulses_per_row=200,
    common_modulation=0.0,
    scintillation=Scintillation(timescale=100.0, bandwidth=200),
)

INDEX = -0.9
WOBBLE = Wobble(0.004, memory_pulses=4, period_pulses=12)  # long averages scatter more than its rms implies
RINGING = Wobble(0.004, memory_pulses=20, period_pulses=12)  # and here less
SAWTOOTH = Subpulses(20.3, p2=0.14, sharpness=6)
DRIFTING = Subpulses(7.3, p2=-0.04, sharpness=2)
WANDERING = Subpulses(35, p2=-0.04, sharpness=2, wander=0.15, wander_pulses=150)
NULLS = Nulls(0.25, dwell_pulses=8)
MODES = Mode(100), Mode(100, scales=(0.5, 1.6))
DROPOUTS = Dropouts(0.03)
IMPULSES = Impulses(0.02)
TRANSMITTER = Narrowband(1325, strength=5, fraction=0.2)
RIPPLE = Ripple(50, 0.1)
CURVED = {"drift": 1e-4, "drift_curvature": 1e-7}  # it bows by 0.013 cycles in 1024 pulses

CASES = [
    case("steady", STEADY, channels=4),
    case("steady, bright", STEADY, snr=500),
    case("plain, bright", PLAIN, channels=4, snr=50),
    case("plain, faint", PLAIN, snr=1),
    case("plain, one component", SINGLE),
    case("plain, with gaps", PLAIN, block_pulses=90),
    case("subintegrations", PLAIN, pulses=256, pulses_per_row=50, channels=4, snr=5),
    case("decorrelating", SINGLE, pulses_per_row=20, pulses=256, channels=8, decorrelation_bandwidth=200),
    case("wide band, pulses", WIDE_PULSES),
    case("wide band, pulses, index", WIDE_PULSES, jitter_index=INDEX),
    case("wide band, pulses, varying components", WIDE_PULSES, components=FICKLE_EVOLVING, wobble=None),
    case("wide band, subintegrations", WIDE_SUBINTEGRATIONS),
    case("wide band, subintegrations, index", WIDE_SUBINTEGRATIONS, jitter_index=INDEX),
    case("wide band, portrait, wrong DM", WIDE_SUBINTEGRATIONS, given_portrait=True, dm_variation=DmVariation(0.002)),
    case("memory", PLAIN, correlation_pulses=3),
    case("wobbling", CALM, wobble=WOBBLE),
    case("wobbling, ringing", CALM, wobble=RINGING),
    case("wobbling, short", CALM, wobble=WOBBLE, pulses=336),
    case("sawtooth", BROAD, subpulses=SAWTOOTH),
    case("drifter", BROAD, subpulses=DRIFTING),
    case("wandering drifter", BROAD, subpulses=WANDERING),
    case("wandering drifter, far", BROAD, subpulses=dataclasses.replace(WANDERING, wander=0.25)),
    case("nulls", PLAIN, nulls=NULLS),
    case("two modes", PLAIN, pulses=2048, modes=MODES),
    case("abrupt change", PLAIN, changes=(Change(400, decay_pulses=150, scales=(1, 2.5)),)),
    case("dropouts", PLAIN, dropouts=DROPOUTS),
    case("ripple", PLAIN, ripple=(RIPPLE,)),
    case("ripple in step", PLAIN, ripple=(RIPPLE,), period=0.3),
    case("interference", PLAIN, channels=8, impulses=IMPULSES, narrowband=(TRANSMITTER,)),
    case("wrong period", PLAIN, drift=1.5e-3),
    case("curved drift", PLAIN, **CURVED),
    case("wobbling + nulls + curved drift", CALM, wobble=WOBBLE, nulls=NULLS, **CURVED),
    case("wandering drifter + nulls + ripple", BROAD, subpulses=WANDERING, nulls=NULLS, ripple=(RIPPLE,)),
    case("two modes + dropouts + impulses", PLAIN, pulses=2048, modes=MODES, dropouts=DROPOUTS, impulses=IMPULSES),
    case(
        "wide band + wobbling + index + wrong period + impulses",
        WIDE_PULSES,
        wobble=WOBBLE,
        jitter_index=INDEX,
        drift=1e-4,
        impulses=IMPULSES,
    ),
]
