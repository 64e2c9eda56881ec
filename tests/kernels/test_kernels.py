"""The kernels against slow references. test_cpus.py runs this file again for other processors."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import delayed, gaussian, wrap

import fastjit
from fastjit.engine.scrunching import Scruncher
from fastjit.kernels.timing import new_matcher
from fastjit.profiles.template import normalise_template

SIZES = [16, 17, 31, 32, 64, 128, 256, 300, 512, 570, 1021, 1024, 1035, 2048, 4096, 8192, 16384]
TEMPLATES = {
    "sharp": lambda bins: gaussian(bins, 0.3, 1.2 / bins),
    "near-sinusoidal": lambda bins: gaussian(bins, 0.5, 0.2),
    "sinusoidal": lambda bins: np.cos(2 * np.pi * np.arange(bins) / bins),
    "close double": lambda bins: gaussian(bins, 0.45, 0.015) + 0.99 * gaussian(bins, 0.55, 0.015),
    "opposite double": lambda bins: gaussian(bins, 0.25, 0.01) + 0.99 * gaussian(bins, 0.75, 0.01),
    "almost opposite": lambda bins: gaussian(bins, 0.25, 0.02) + 0.98 * gaussian(bins, 0.751, 0.02),
}


def noisy(bins, count=37, noise=0.05, width=0.03, seed=0):
    rng = np.random.default_rng(seed)
    template = gaussian(bins, 0.4, width) + 0.4 * gaussian(bins, 0.47, width / 2)
    return template, delayed(template, rng.uniform(-0.5, 0.5, count)) + rng.normal(3, noise, (count, bins))


def assert_like_reference(profiles, template):
    fit = fastjit.fit_toas(profiles, template)
    toa, error, amplitude, noise = np.transpose([reference.fit(profile, template) for profile in profiles])
    assert abs(wrap(fit.toa - toa) / error).max() < 0.005
    np.testing.assert_allclose([fit.toa_error, fit.noise], [error, noise], rtol=2e-3)
    np.testing.assert_allclose(fit.amplitude, amplitude, rtol=2e-4)


@pytest.mark.parametrize("bins", SIZES)
@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("width", [0.03, 0.002])
def test_fit_matches_reference(bins, dtype, width):
    template, profiles = noisy(bins, count=19, width=max(width, 1 / bins))
    assert_like_reference((1000 * profiles).astype(dtype), template)


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "u2", "i4", ">u4", "i8", "f2", ">f4", "f8", ">f8", "g"])
def test_any_real_type(dtype):
    template, profiles = noisy(128)
    assert_like_reference((25 * profiles).astype(dtype), template)


@pytest.mark.parametrize("bins", [300, 2048])
@pytest.mark.parametrize("kind", TEMPLATES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_noiseless_shifts_return(bins, kind, dtype):
    template = TEMPLATES[kind](bins)
    shift = np.concatenate([[0, 0.5 / bins, -0.5 / bins, 0.5, -0.5, 0.5 - 0.5 / bins], np.linspace(-0.5, 0.5, 211)])
    fit = fastjit.fit_toas(delayed(template, shift).astype(dtype), template)
    assert abs(wrap(fit.toa - shift)).max() * bins < 0.001
    assert ((fit.toa >= -0.5) & (fit.toa < 0.5)).all()
    np.testing.assert_allclose(fit.amplitude, 1, rtol=1e-4)
    assert fit.mismatch.max() < 1e-6


@pytest.mark.parametrize("template_noise", [0, 0.03])
def test_peak_is_global_in_pure_noise(template_noise):
    rng = np.random.default_rng(1)
    template, profiles = gaussian(256, 0.5, 0.01) + rng.normal(0, template_noise, 256), rng.normal(size=(400, 256))
    best = [reference.fit(profile, template)[2] for profile in profiles]
    np.testing.assert_allclose(fastjit.fit_toas(profiles, template).amplitude, best, rtol=1e-4)


@pytest.mark.parametrize("bins", [300, 2048])
@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_errors_survive_a_very_bright_pulse(bins, noise):
    template, profiles = noisy(bins, noise=noise, width=0.01)
    toa, error, _, _ = np.transpose([reference.fit(profile, template) for profile in profiles])
    fit = fastjit.fit_toas(profiles, template)
    np.testing.assert_allclose(fit.toa_error, error, rtol=0.02)
    assert abs(wrap(fit.toa - toa) / error).max() < 0.1


@pytest.mark.parametrize("bins", [100, 1024])
@pytest.mark.parametrize(
    ("dtype", "size", "level"), [("f4", 1e-28, 0), ("f4", 1e28, 0), ("f8", 1e-120, 0), ("f8", 1, 1e10)]
)
def test_extreme_units(bins, dtype, size, level):
    template, profiles = noisy(bins)
    plain, extreme = (
        fastjit.fit_toas(profiles, template),
        fastjit.fit_toas((profiles * size + level).astype(dtype), template),
    )
    np.testing.assert_allclose(extreme.toa, plain.toa, atol=1e-6)
    np.testing.assert_allclose([extreme.amplitude / size, extreme.snr], [plain.amplitude, plain.snr], rtol=1e-4)


@pytest.mark.parametrize("bins", [100, 128, 1024])
@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_unusable_profiles_are_nan_and_spare_their_neighbours(bins, dtype):
    template, profiles = noisy(bins)
    profiles = (100 * profiles).astype(dtype)
    clean = fastjit.fit_toas(profiles, template)
    profiles[0], profiles[5], spoiled = 0, 7, [0, 5]
    if dtype != "i2":
        profiles[8, -1], profiles[9, 0], profiles[20, 3], spoiled = np.nan, np.inf, -np.inf, [0, 5, 8, 9, 20]
    fit = fastjit.fit_toas(profiles, template)
    for name in ("toa", "toa_error", "amplitude", "snr", "mismatch"):
        assert np.flatnonzero(np.isnan(getattr(fit, name))).tolist() == spoiled
        np.testing.assert_array_equal(np.delete(getattr(fit, name), spoiled), np.delete(getattr(clean, name), spoiled))
    assert np.isnan(fastjit.autocorrelate(profiles)[spoiled]).all()
    assert np.isnan(fastjit.shift_profiles(profiles, 0.1)).any(axis=1).sum() == len(spoiled)


@given(st.integers(16, 700), st.integers(1, 40), st.integers(0, 700), st.integers(0, 99))
def test_rotating_the_input_rotates_the_answer(bins, count, steps, seed):
    template, profiles = noisy(bins, count, width=0.06, seed=seed)
    fit, rolled = (fastjit.fit_toas(data, template) for data in (profiles, np.roll(profiles, steps, axis=1)))
    assert abs(wrap(rolled.toa - fit.toa - steps / bins)).max() < 2e-6


@pytest.mark.parametrize("bins", [64, 1024])
def test_layout_and_company_do_not_matter(bins):
    template, profiles = noisy(bins, 50, noise=1)
    profiles = profiles.astype("f4")
    expected = fastjit.fit_toas(profiles, template).toa
    for view in (
        np.asfortranarray(profiles),
        np.repeat(profiles, 2, axis=1)[:, ::2],
        np.pad(profiles, ((0, 0), (3, 2)))[:, 3:-2],
    ):
        np.testing.assert_array_equal(fastjit.fit_toas(view, template).toa, expected)
    np.testing.assert_array_equal(fastjit.fit_toas(profiles[::-3], template).toa, expected[::-3])
    assert fastjit.fit_toas(profiles[7], template).toa == expected[7]


@pytest.mark.parametrize("bins", SIZES)
@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_shifts_and_acfs_match_reference(bins, dtype):
    profiles = (1000 * noisy(bins, 18)[1]).astype(dtype)
    shift, exact = np.linspace(-3.3, 1000.2, 18), profiles.astype(float)
    expected = delayed(exact - exact.mean(axis=1, keepdims=True), shift)
    np.testing.assert_allclose(fastjit.shift_profiles(profiles, shift), expected, atol=5e-3)
    if bins <= 2048:
        acfs = reference.acf(exact - 3000)
        acfs[:, 0] -= bins * 50**2
        np.testing.assert_allclose(
            fastjit.autocorrelate(profiles, baseline=3000, noise=50), acfs / acfs[:, :1], atol=1e-5
        )


@pytest.mark.parametrize("bins", [45, 256, 2048])
@pytest.mark.parametrize(("row_step", "channel_step"), [(41, 7), (16, 3), (5, 1)])
def test_scrunching_matches_reference(bins, row_step, channel_step):
    rng = np.random.default_rng(2)
    template, profiles = noisy(bins, 41 * 7, width=0.05)
    raw = (1000 * profiles).astype("i2").reshape(41, 7, bins)
    scale, weight = rng.uniform(0.5, 2, (41, 7)), rng.choice([0, 0.5, 1], (41, 7))
    delay, drift = rng.uniform(-9, 9, (41, 7)), rng.uniform(-2, 2, 41)
    raw[3, 2], weight[3, 2], weight[4] = 5, 1, 0
    raw[6], scale[6] = -raw[6], -scale[6]
    group, subband = np.arange(41) // 6, np.array([0, 0, 0, 1, 1, 2, 2])
    scruncher = Scruncher(bins, weight, delay, drift, group, subband, [(slice(0, 7), normalise_template(template))])
    for row, channel in np.ndindex(-(-41 // row_step), -(-7 // channel_step)):
        part = slice(row * row_step, (row + 1) * row_step), slice(channel * channel_step, (channel + 1) * channel_step)
        scruncher.add(*part, raw[part], scale[part])

    found = scruncher.finish()
    weight[3, 2] = 0
    scaled = (raw - raw.mean(axis=2, keepdims=True)) * scale[..., None]
    with np.errstate(invalid="ignore"):
        band = (delayed(scaled, -delay) * weight[..., None]).sum(axis=1) / weight.sum(axis=1)[:, None]
    np.testing.assert_allclose(found.band, band, atol=0.01)
    aligned = delayed(scaled, -delay - drift[:, None]) * weight[..., None]
    sums, weights = found.groups, found.group_weight
    for g, s in np.ndindex(7, 3):
        np.testing.assert_allclose(sums[g, s], aligned[group == g][:, subband == s].sum(axis=(0, 1)), atol=0.05)
        assert weights[g, s] == weight[group == g][:, subband == s].sum()
    power = (abs(np.fft.rfft(scaled)) ** 2 * (weight > 0)[..., None]).sum(axis=0)
    np.testing.assert_allclose(found.channel_amplitudes[:, 1:] ** 2, power[:, 1:], rtol=1e-4)
    toas = found.channel_toa
    assert (np.isnan(toas) == (weight == 0)).all()
    for place in np.argwhere(weight > 0)[::9]:
        toa, error, _, _ = reference.fit(scaled[*place], template)
        assert abs(wrap(toas[*place] - toa + delay[*place])) < 0.005 * error
        assert found.channel_toa_error[*place] == pytest.approx(error, rel=2e-3)


@pytest.mark.parametrize("bins", [256, 2048])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_decimation_keeps_the_answer_despite_tones_and_mixed_company(bins, dtype):
    rng = np.random.default_rng(3)
    template = gaussian(bins, 0.5, 17 / bins)
    assert new_matcher(template, template < 1e-3).correction.size
    profiles = (
        delayed(template, rng.uniform(-0.5, 0.5, 48))
        + rng.normal(size=(48, bins)) * np.geomspace(3e-4, 0.3, 48)[:, None]
    )
    tones = rng.integers(bins // 12, bins // 2 + 1, (16, 1))
    tones[0] = bins // 2
    profiles[::3] += 0.3 * np.cos(2 * np.pi * tones * np.arange(bins) / bins)
    profiles = (5000 * rng.permutation(profiles)).astype(dtype)
    toa, error, _, noise = np.transpose([reference.fit(profile, template) for profile in profiles])
    fit = fastjit.fit_toas(profiles, template)
    assert abs(wrap(fit.toa - toa) / error).max() < 0.02
    np.testing.assert_allclose([fit.toa_error, fit.noise], [error, noise], rtol=3e-3)
    np.testing.assert_array_equal(
        [fastjit.fit_toas(profile, template).toa_error for profile in profiles], fit.toa_error
    )
