"""The text that the real pdv writes gives what its archive does."""

import numpy as np
import pytest
from archives import delay, values, write_archive
from reference import delayed, gaussian
from text_files import DATA, pdv

import fastjit

FREQUENCY = np.array([1325.0, 1375.0, 1425.0, 1475.0])
TEMPLATE = gaussian(128, 0.5, 0.02)
PERIOD, DM = 0.1, 80.0


@pytest.fixture(scope="module")
def folder(peers, tmp_path_factory):
    """a.ar holds coherence products that are not dedispersed."""
    folder = tmp_path_factory.mktemp("pdv")
    rng = np.random.default_rng(0)
    pulse = delayed(np.tile(TEMPLATE, (4, 1)), delay(DM, FREQUENCY, 1400) / PERIOD)
    products = np.array([0.6, 0.4, 0.1, 0.2])[:, None, None] * pulse
    data = products + rng.normal(0, 0.004, (5, 4, 4, 128)) * np.array([1, 1, 0.7, 0.7])[:, None, None]
    state = {"subint": {"POL_TYPE": "AABBCRCI"}, "history": {"POL_TYPE": ("24A", ["AABBCRCI"])}}
    rows = {"number": 100 * np.arange(5), "columns": {"TSUBINT": ("D", np.full(5, 10.0))}}
    write_archive(folder / "a.ar", data, frequency=FREQUENCY, width=50.0, dm=DM, **rows, **state)
    return folder


def printed(peers, folder, *arguments):
    (folder / "a.txt").write_text(peers("pdv", *arguments, cwd=folder))
    return folder / "a.txt"


def phases(source):
    table = fastjit.toas(source, TEMPLATE, site="gbt").table
    return np.c_[table.seconds, table.frequency]


@pytest.mark.parametrize(("options", "state"), [((), "AABBCRCI"), (("-j", "state Stokes"), "IQUV"), (("-p",), "INTEN")])
def test_total_intensity_from_any_products(options, state, peers, folder):
    observation = fastjit.open(printed(peers, folder, "-t", "-R", *options, "a.ar"))
    assert observation.header.polarisation == state
    found = values(observation)[:, : observation.header.intensity_products].sum(axis=1)
    np.testing.assert_allclose(found, values(fastjit.open(folder / "a.ar"))[:, :2].sum(axis=1), atol=1e-4)


def test_zapped_profiles(peers, folder):
    peers("paz", "-z", "0 2", "-w", "0 3", "-e", "zapped", "a.ar", cwd=folder)
    assert any("pdv -w" in warning for warning in fastjit.open(printed(peers, folder, "-t", "a.zapped")).warnings)
    archive = fastjit.open(folder / "a.zapped")
    for layout in ("-t", "-A"):
        observation = fastjit.open(printed(peers, folder, layout, "-w", "a.zapped"), period=PERIOD, dm=DM)
        zapped = np.isnan(values(observation)).any(axis=(1, 3))
        np.testing.assert_array_equal(zapped, archive.cube.calibration(slice(0, 5)).weight == 0)
        assert not any("pdv -w" in warning for warning in observation.warnings)
    np.testing.assert_allclose(phases(observation), phases(archive), atol=2e-6, rtol=0)


def test_toas_are_at_the_frequency_to_which_the_archive_was_dedispersed(peers, folder):
    peers("pam", "-D", "-e", "dedispersed", "a.ar", cwd=folder)
    for name, frequencies in (("a.ar", FREQUENCY), ("a.dedispersed", [1400])):
        for dm in (None, DM):
            found = phases(fastjit.open(printed(peers, folder, "-A", name), period=PERIOD, dm=dm))
            expected = phases(folder / name)
            np.testing.assert_array_equal(np.unique(found[:, 1]), frequencies)
            np.testing.assert_allclose(found, expected, atol=2e-6, rtol=0)
    with pytest.raises(fastjit.InputError, match="give --dm"):
        fastjit.toas(fastjit.open(folder / "a.txt", period=PERIOD), TEMPLATE, own_frequency=True)


def test_a_folder_with_a_file_for_each_archive(tmp_path):
    for row in range(5):
        (tmp_path / f"pulse_{5 * row}.txt").write_text(pdv(DATA[[row]]))
    np.testing.assert_array_equal(values(fastjit.open(tmp_path)), DATA)
