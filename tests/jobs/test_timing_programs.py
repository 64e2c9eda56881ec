"""tempo2 and PINT, given our TOAs and noise parameters."""

import io
import re

import numpy as np
import pytest
from archives import delay, write_archive
from reference import delayed, gaussian

import fastjit
from fastjit.formats.outputs.sites import KNOWN_SITES

PERIOD = 0.25
DM = 30.0
GROUP = 8
ROWS = 1200
FREQUENCY = 300.0 + 40 * np.arange(4)  # a sweep of 0.7 s
#: At the pole of the ecliptic, where the Earth's motion hardly changes the period.
PULSAR = f"""PSR J0000+0000
RAJ 18:00:00
DECJ 66:33:39
F0 {1 / PERIOD} 1
PEPOCH 60000
DM {DM} 1
UNITS TDB
CLK TT(TAI)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """a.tim and noise.par of jittering single pulses, folded without -K. At the geocentre they need no clock files."""
    folder = tmp_path_factory.mktemp("timing")
    rng = np.random.default_rng(0)
    template = gaussian(64, width=0.03)
    phase = rng.normal(0, 0.004, ROWS + 16)
    data = np.empty((ROWS, 1, len(FREQUENCY), 64))
    for channel, lag in enumerate(delay(DM, FREQUENCY, FREQUENCY.mean()) / PERIOD):
        whole, part = divmod(64 * lag, 1)
        series = delayed(template, phase + part / 64).ravel()
        data[:, 0, channel] = np.roll(series, int(whole))[: ROWS * 64].reshape(ROWS, 64)
    data += rng.normal(0, 0.05, data.shape)
    write_archive(folder / "a.ar", data, frequency=FREQUENCY, width=40.0, dm=DM, period=PERIOD)
    results = fastjit.analyze(folder / "a.ar", template=template, group=GROUP)
    (folder / "noise.par").write_text(results.text("noise.par"))
    fastjit.toas(folder / "a.ar", template, group=GROUP, site="coe", output=folder / "a.tim")
    return folder


@pytest.fixture
def pint():
    """PINT, kept off the network."""
    from astropy.utils import data, iers

    with data.conf.set_temp("allow_internet", False), iers.conf.set_temp("auto_download", False):
        yield pytest.importorskip("pint")


def test_tempo2_fits_our_toas_with_our_noise(folder, peers):
    (folder / "a.par").write_text(PULSAR + "MODE 1\n" + (folder / "noise.par").read_text())
    printed = peers("tempo2", "-f", "a.par", "a.tim", cwd=folder)
    chi_square = float(re.search(r"Chisqr/nfree = ([\d.]+)/", printed)[1])
    parameters = int(re.search(r"fit parameters: (\d+)", printed)[1])
    # It fits an offset for each epoch of ECORR, which its own count of the degrees of freedom ignores.
    assert parameters == 3 + ROWS // GROUP
    assert chi_square / (ROWS // GROUP * len(FREQUENCY) - parameters) == pytest.approx(1, abs=0.15)


def test_pint_fits_our_toas_with_our_noise(folder, pint):
    from pint.fitter import GLSFitter
    from pint.models import get_model
    from pint.toa import get_TOAs

    model = get_model(io.StringIO(PULSAR + (folder / "noise.par").read_text()))
    toas = get_TOAs(str(folder / "a.tim"), ephem="builtin", include_bipm=False, planets=False)
    fitter = GLSFitter(toas, model)
    fitter.fit_toas()
    assert fitter.resids.reduced_chi2 == pytest.approx(1, abs=0.15)
    assert model.noise_model_designmatrix(toas).shape[1] == ROWS // GROUP  # an epoch of ECORR for each group
    assert abs(fitter.model.DM.value - DM) < 4 * fitter.model.DM.uncertainty_value


def test_pint_knows_our_sites(pint):
    from pint.observatory import get_observatory

    assert all(get_observatory(site) for site in KNOWN_SITES)


def test_tempo2_knows_our_sites(peers, tmp_path):
    lines = [f"a 1400 {58000 + day}.5 1 {site}" for day, site in enumerate(sorted(KNOWN_SITES))]
    (tmp_path / "a.tim").write_text("\n".join(["FORMAT 1", *lines, ""]))
    (tmp_path / "a.par").write_text(PULSAR)
    assert f"Number of points in fit = {len(lines)}" in peers("tempo2", "-f", "a.par", "a.tim", cwd=tmp_path)
