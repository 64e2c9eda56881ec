"""The equations of Jennings, Cordes & Chatterjee as functions; docs/paper.md says which is which.

Phases are in cycles, and a positive TOA is late. Profiles are (..., bin) with their baselines at 0. A `shift`
is one profile's signed δτ, and an `error` or a `jitter` is a standard deviation.
"""

from fastjit.model.components import mean_profile
from fastjit.model.long_run import long_run_jitter
from fastjit.model.matching import (
    amplitude_error,
    approximate_mismatch,
    best_amplitude,
    chi_squared,
    component_profile,
    component_residual,
    jitter_dominated_snr,
    linearised_toa_shift,
    mismatch,
    profile_residual,
    projected_toa_shift,
    radiometer_error,
    radiometer_mismatch,
    ripple_residual,
    ripple_toa_shift,
    sampled_overlaps,
    toa_error,
)
from fastjit.model.prediction import (
    Overlaps,
    component_toa_shift,
    exact_jitter,
    first_order_jitter,
    gaussian_overlaps,
    jitter_from_overlaps,
    one_component_jitter,
    separated_jitter,
    two_component_jitter,
    two_component_overlaps,
)
from fastjit.model.statistics import (
    acf_widths,
    jitter_parameter,
    principal_components,
    self_noise_variance,
    shot_envelope,
    shot_voltage,
    toa_covariance,
)
from fastjit.profiles.template import effective_width

__all__ = [
    "Overlaps",
    "acf_widths",
    "amplitude_error",
    "approximate_mismatch",
    "best_amplitude",
    "chi_squared",
    "component_profile",
    "component_residual",
    "component_toa_shift",
    "effective_width",
    "exact_jitter",
    "first_order_jitter",
    "gaussian_overlaps",
    "jitter_dominated_snr",
    "jitter_from_overlaps",
    "jitter_parameter",
    "linearised_toa_shift",
    "long_run_jitter",
    "mean_profile",
    "mismatch",
    "one_component_jitter",
    "principal_components",
    "profile_residual",
    "projected_toa_shift",
    "radiometer_error",
    "radiometer_mismatch",
    "ripple_residual",
    "ripple_toa_shift",
    "sampled_overlaps",
    "self_noise_variance",
    "separated_jitter",
    "shot_envelope",
    "shot_voltage",
    "toa_covariance",
    "toa_error",
    "two_component_jitter",
    "two_component_overlaps",
]
