"""Templates that vary with frequency."""

import numpy as np
import pytest
from archives import write_psrfits
from numpy.random import default_rng
from pulsars import assert_calibrated, bump

import fastjit
from fastjit.profiles.noise import Noise
from fastjit.profiles.offpulse import find_off_pulse
from fastjit.profiles.portrait import denoise_portrait

FREQUENCY = np.linspace(800, 1600, 32)


def evolving(frequency, shift=0.0):
    return (
        bump(256, 0.5 + shift + 0 * frequency, 0.012)
        + bump(256, 0.53 + shift, 0.015) * (frequency[:, None] / 1200) ** -2
    )


@pytest.fixture
def files(tmp_path):
    """Data whose DM is 0.01 above the header's, and a portrait of 9 channels."""
    coarse, delay = np.linspace(800, 1600, 9), 0.01 * (FREQUENCY**-2 - 1200.0**-2) / 2.41e-4 / 0.1
    data = evolving(FREQUENCY, delay) + default_rng(0).normal(0, 0.05, (64, 1, 32, 256))
    write_psrfits(tmp_path / "data.fits", data, frequency=FREQUENCY, dedispersed=True, primary={"TELESCOP": "GBT"})
    write_psrfits(
        tmp_path / "portrait.std", evolving(coarse)[None, None], frequency=coarse, dedispersed=True, floats=True
    )
    return tmp_path / "data.fits", tmp_path / "portrait.std", delay


def test_a_portrait_times_each_channel(files):
    data, portrait, delay = files
    results = fastjit.analyze(data, template=portrait, subbands=32, group=1, per_channel=True)
    assert_calibrated(((results["channel_toa"] - delay) / results["channel_toa_error"]).values)
    assert_calibrated(((results["group_dm_offset"] - 0.01) / results["group_dm_error"]).values)
    offset = results.summary["dm_offset"]
    assert abs(offset["value"] - 0.01) < 0.001
    np.testing.assert_allclose(
        fastjit.toas(data, portrait).table.shift.reshape(64, 32), results["channel_toa"], atol=1e-6
    )
    np.testing.assert_allclose(results["subband_toa"].mean("group"), results["channel_toa"].mean("pulse"), atol=1e-6)
    one = fastjit.toas(data, fastjit.make_template(portrait)).table.shift.reshape(64, 32)
    assert (one - delay).std() > 5 * (results["channel_toa"] - delay).std()


def test_a_portrait_from_noisy_data_is_closer_to_the_truth():
    truth, shape = evolving(FREQUENCY), evolving(FREQUENCY).mean(axis=0)
    noisy, white = truth + default_rng(0).normal(0, 0.1, truth.shape), Noise(find_off_pulse(shape), np.ones(129))
    assert (denoise_portrait(noisy, np.full(32, 0.01), shape, white) - truth).std() < 0.02
    alike = denoise_portrait(noisy - truth + shape, np.full(32, 0.01), shape, white)
    assert np.linalg.matrix_rank(alike, tol=1e-9) == 1


def test_the_real_portrait_leaves_smaller_residuals(real):
    archive, portrait = real / "archives" / "J0437-4715_meerkat.ar", real / "templates" / "J0437-4715_portrait.std"

    def scatters(template):
        """The weighted rms about one TOA, and about the best TOA and DM."""
        table = fastjit.toas(archive, template, min_snr=8, own_frequency=True).table
        lines = (np.polynomial.Polynomial.fit(table.frequency**-2, table.shift, n, w=1 / table.error) for n in (0, 1))
        residuals = np.array([table.shift - line(table.frequency**-2) for line in lines])
        return np.sqrt(np.average(residuals**2, axis=1, weights=table.error**-2))

    assert (scatters(portrait) < scatters(fastjit.make_template(portrait)) * [0.3, 1]).all()
