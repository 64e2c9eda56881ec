"""The contents of summary.json."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.analysis.estimate import Estimate, Unsupported
from fastjit.analysis.template import effective_width
from fastjit.formats.cube import length
from fastjit.formats.observation import dispersion_delay
from fastjit.pipeline.band import MeanPulse
from fastjit.pipeline.plan import Plan

READING = "Reading the cube"


def summarise(
    plan: Plan,
    mean: MeanPulse,
    pulses: dict[str, NDArray[np.float64]],
    weakest: Estimate | Unsupported,
    profiles: int,
    warnings: list[str],
) -> dict[str, Any]:
    """`profiles` counts those that are not zapped."""
    observation = plan.observation
    strong = pulses["snr"] >= mean.least_snr
    findings: dict[str, Any] = {
        "drift_per_pulse": mean.drift.estimate,
        "acf_jitter_parameter": mean.acfs.jitter_parameter,
        "min_subband_correlation": weakest,
        "significant_components": mean.components.significant,
    }
    if observation.pulses_per_row > 1:
        reason = f"each row averages {observation.pulses_per_row:.0f} pulses, so no single pulse's ACF is seen"
        findings["acf_jitter_parameter"] = Unsupported(reason)
    if mean.template is None:
        findings |= dict.fromkeys(
            ["drift_per_pulse", "acf_jitter_parameter", "min_subband_correlation"], Unsupported("no pulse was found")
        )
    warnings = [*warnings, *_cautions(plan, mean, pulses["snr"])]
    warnings += [
        f"{name} is null: {finding.reason}." for name, finding in findings.items() if isinstance(finding, Unsupported)
    ]
    return {
        "input": observation.name,
        "source": observation.header.source,
        "pulses": observation.pulses,
        "channels": length(plan.channels),
        "bins": observation.bins,
        "period_s": observation.period,
        "dm": observation.header.dm,
        "pulses_per_row": observation.pulses_per_row,
        "gaps": len(observation.gaps),
        "zapped_fraction": 1 - profiles / (observation.pulses * length(plan.channels)),
        "median_snr": _median(pulses["snr"]),
        "least_snr": mean.least_snr,
        "strong_toas": int(strong.sum()),
        "toa_residual_rms": float(pulses["toa_residual"][strong].std(ddof=1)) if strong.sum() > 2 else None,
        "median_radiometer_error": _median(pulses["toa_radiometer_error"][strong]),
        "effective_width": effective_width(mean.template.profile) if mean.template else None,
        "acf_single_width": _finite(mean.acfs.single_width),
        "acf_average_width": _finite(mean.acfs.average_width),
        "acf_largest_lag": (mean.acfs.lags - 1) / observation.bins,
        "pca_noise_edge": _finite(mean.components.noise_edge),
        "drift_pivot": mean.drift.pivot,
        "drift_set_aside": mean.drift.set_aside,
        **{name: _as_json(finding) for name, finding in findings.items()},
        "warnings": warnings,
    }


def _as_json(finding: Any) -> Any:
    if isinstance(finding, Estimate):
        return {"value": finding.value, "error": finding.error}
    return None if isinstance(finding, Unsupported) else finding


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _median(values: NDArray[np.float64]) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else None


def _cautions(plan: Plan, mean: MeanPulse, snr: NDArray[np.float64]) -> list[str]:
    observation, cautions = plan.observation, []
    if mean.template is None:
        return ["No pulse stands above the noise, so there are no TOAs. Check the period and DM, or give --template."]
    if partial := int(observation.partial.sum()):
        cautions.append(f"{partial} rows hold only part of a turn and count as zapped.")
    if weak := int(np.sum(snr < mean.least_snr)):
        cautions.append(
            f"{weak} of {mean.rows} TOAs are below S/N {mean.least_snr:.2g}; "
            "they may have locked on to noise, and statistics set them aside."
        )
    if mean.drift.rate and isinstance(mean.drift.estimate, Unsupported):
        cautions.append(f"A drift of about {mean.drift.rate:.3g} cycles per pulse was taken out, but has no error bar.")
    if not mean.noise.window.clean:
        cautions.append(
            "Emission fills nearly the whole turn. The baseline is its faintest part, and the noise is taken to be "
            "white."
        )
    if abs((factor := mean.noise.inflation(mean.template.profile, 1)) - 1) > 0.1:
        cautions.append(
            f"The off-pulse noise is not white: TOA errors are {factor:.2f} times those of white noise. "
            "toa_radiometer_error allows for this; toa_error, like pat's, does not."
        )
    if observation.dm_left and observation.pulses_per_row == 1 and observation.pulses > 1:
        assert observation.frequency is not None and observation.header.reference_frequency and observation.period
        delays = dispersion_delay(
            observation.dm_left, observation.frequency[plan.channels], observation.header.reference_frequency
        )
        if (sweep := np.nanmax(abs(delays)) / observation.period) > 0.05:
            cautions.append(
                f"Each row was dedispersed by rotating its channels up to {sweep:.2g} turns. "
                "If they were all cut at the same "
                "instant (DSPSR without -K), that mixes neighbouring pulses and lowers the correlations."
            )
    return cautions


def time_budget(
    plan: Plan, stages: dict[str, float], costs: list[dict[str, float]], writing: float, total: float
) -> dict[str, Any]:
    """Where the wall time went, in seconds. The pass over the cube is divided as its tasks' own time was."""
    spent = {kind: sum(cost.get(kind, 0.0) for cost in costs) for kind in ("read", "kernels", "write")}
    seconds = {kind: stages[READING] * value / max(sum(spent.values()), 1e-9) for kind, value in spent.items()}
    seconds["write"] += writing
    seconds["reduce"] = total - sum(seconds.values())
    rows = plan.observation.pulses
    return {
        "total_s": total,
        **{f"{kind}_s": seconds[kind] for kind in ("read", "kernels", "reduce", "write")},
        "stages_s": dict(stages),
        "blocks": len(costs),
        "blocks_resumed": sum(not cost for cost in costs),
        "profiles_per_s": rows * length(plan.channels) / total,
        "bytes_per_s": rows * plan.row_bytes / total,
    }
