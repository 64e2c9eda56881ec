"""What the axes, products and labels of an array are taken for, and what is said of it."""

import astropy.units as u
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray
from archives import values
from reference import gaussian

import fastjit

RNG = np.random.default_rng(0)
PULSES = gaussian(64, 0.4, 0.03) * RNG.lognormal(0, 0.3, (40, 1))
ANGLE = 2 * np.tanh((np.arange(64) / 64 - 0.4) / 0.03)
STOKES = PULSES[:, None] * np.array([1 + 0 * ANGLE, 0.6 * np.cos(ANGLE), 0.6 * np.sin(ANGLE), 0.2 + 0 * ANGLE])
COHERENCE = np.einsum("pq,rqb->rpb", [[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], STOKES) / 2
NOISE = RNG.normal(0, 0.02, STOKES.shape)
NOISY = PULSES + NOISE[:, 0]


def intensity(observation):
    return values(observation)[:, : observation.header.intensity_products].sum(axis=1)


@pytest.mark.parametrize(("clean", "state"), [(STOKES, "IQUV"), (COHERENCE, "AABBCRCI")])
def test_products_are_told_from_channels_and_all_are_kept(clean, state):
    data = clean + NOISE
    for array in (data, data[:, :, None], data.transpose(1, 0, 2), data.transpose(0, 2, 1), data[:, None]):
        observation = fastjit.open(array)
        np.testing.assert_array_equal(values(observation)[:, :, 0], data)
        np.testing.assert_allclose(intensity(observation)[:, 0], PULSES, atol=0.15)
        facts = fastjit.info(observation)
        assert facts["polarisation"] == state and f"taken for {state}; --polarisation" in facts["warnings"][-1]


def test_four_channels_stay_channels():
    level = fastjit.open(PULSES[:, None] * np.array([1, 0.9, 1.1, 0.8])[:, None] + NOISE)
    assert level.channels == 4 and not level.warnings
    steep = PULSES[:, None] * np.array([1, 0.6, 0.4, 0.3])[:, None] + NOISE
    assert fastjit.open(steep).channels == 4 and "--axes" in fastjit.open(steep).warnings[0]
    assert not fastjit.open(steep, axes="pulse,channel,bin").warnings
    told = fastjit.open(steep, polarisation="stokes")
    assert (told.channels, told.header.polarisation, told.warnings) == (1, "IQUV", ())


def test_real_stokes_parameters_give_total_intensity(real):
    path = real / "epochs/J1713+0747_E_iquv.npy"
    stokes = np.load(path)
    np.testing.assert_array_equal(intensity(fastjit.open(path))[:, 0], stokes[:, 0])
    i, q, cross = stokes[:, :1], stokes[:, 1:2], stokes[:, 2:]
    assert fastjit.open(np.concatenate([i + q, i - q, cross], axis=1)).header.polarisation == "AABBCRCI"


@pytest.mark.parametrize("name", ["pulses/B1133+16.npy", "pulses/J0026-1955.npy", "archives/rfi_cube.npy"])
def test_real_pulses_are_found_along_either_axis(name, real):
    data = np.load(real / name)
    assert not fastjit.open(data).warnings
    np.testing.assert_array_equal(values(fastjit.open(data.T)), values(fastjit.open(data)))


@pytest.mark.parametrize("seed", range(12))
def test_data_in_the_usual_order_are_never_turned_or_trimmed(seed):
    """Faint or narrow pulses, with nulls, drifting baselines and interference."""
    rng = np.random.default_rng(seed)
    count, bins = rng.choice([3, 8, 20, 64, 256]), rng.choice([32, 100, 256])
    shape = gaussian(bins, rng.random() + 1e-3 * np.arange(count), rng.choice([0.004, 0.03, 0.15]))
    on = np.arange(count) // 9 % 3 == 0
    for noise in (0, 0.1, 1):
        data = shape * on[:, None] + rng.normal(0, noise, shape.shape)
        data += rng.choice([0, 0.5]) * np.arange(count)[:, None]
        data[rng.integers(count)] += rng.choice([0, 30])
        np.testing.assert_array_equal(values(fastjit.open(data))[:, 0, 0], data)


def test_options_on_the_command_line(tmp_path, run):
    np.save(tmp_path / "a.npy", (COHERENCE + NOISE).T)
    code, out, err = run("info", tmp_path / "a.npy")
    assert code == 0 and "AABBCRCI" in out and "bin,polarisation,pulse" in err
    code, out, err = run("info", tmp_path / "a.npy", "--axes", "phase,pol,pulse", "--polarisation", "iquv", "--json")
    assert (code, err) == (0, "") and '"polarisation": "IQUV"' in out and '"pulses": 40' in out
    for options, cause in (
        (["--axes", "bin,pulse"], "names 2"),
        (["--axes", "pulse,pulse,bin"], "once each"),
        (["--polarisation", "XY"], "give one of"),
        (["--axes", "bin,channel,pulse", "--polarisation", "IQUV"], "IQUV has 4"),
    ):
        code, _, err = run("info", tmp_path / "a.npy", *options)
        assert code == 2 and cause in err
    with pytest.raises(fastjit.InputError, match="leave out --axes"):
        fastjit.open(fastjit.open(NOISY), axes="bin,pulse")


def test_axes_overrules_the_values(tmp_path):
    np.savetxt(tmp_path / "a.txt", NOISE[:, 0].T)
    assert fastjit.open(tmp_path / "a.txt").bins == 40
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a.txt", axes="bin,pulse"))[:, 0, 0], NOISE[:, 0])
    assert fastjit.open(NOISY.T, axes=["pulse", "bin"]).bins == 40


def test_a_clearer_pulse_along_another_axis_is_remarked_on():
    data = NOISE[:, 0] + 0.05 * gaussian(64, 0.4, 0.03)
    data[10:14] += 5
    observation = fastjit.open(data)
    assert observation.bins == 64 and "clearer pulse lies along its axis of 40" in observation.warnings[0]


def test_names_that_the_data_contradict_are_remarked_on():
    observation = fastjit.open(xarray.DataArray(NOISY, dims=("bin", "pulse")))
    assert observation.bins == 40 and "clearer pulse lies along its axis of 64" in observation.warnings[0]


def test_labelled_products(tmp_path):
    array = xarray.DataArray(COHERENCE, {"pol": ["XX", "YY", "CR", "CI"]}, ("pulse", "pol", "bin"), "flux")
    array.to_dataframe().to_csv(tmp_path / "long.csv")
    array.to_dataset("pol").to_dataframe().to_csv(tmp_path / "columns.csv")
    np.savez(tmp_path / "a.npz", **dict(zip(("AA", "BB", "CR", "CI"), COHERENCE.transpose(1, 0, 2), strict=True)))
    for source in (array, array.to_dataset("pol"), array.to_dataframe(), *tmp_path.iterdir()):
        observation = fastjit.open(source)
        assert (observation.header.polarisation, observation.warnings) == ("AABBCRCI", ())
        np.testing.assert_allclose(values(observation)[:, :, 0], COHERENCE)
    with pytest.raises(fastjit.InputError, match="in the order"):
        fastjit.open(array.isel(pol=[1, 2]))


def test_an_unknown_name_does_not_hide_the_others():
    cube = xarray.DataArray(NOISE[:, :3], dims=("pulse", "band_number", "bin"))
    for array in (cube.T, cube.rename(pulse="time").transpose("band_number", "time", "bin"), cube.rename(bin="x").T):
        np.testing.assert_array_equal(values(fastjit.open(array))[:, 0], NOISE[:, :3])
    with pytest.raises(fastjit.InputError, match="--axes"):
        fastjit.open(cube.isel(bin=0).rename(band_number="channel"))


def test_units_of_coordinates():
    def opened(frequency, **attributes):
        coordinates = {"frequency": ("channel", frequency, attributes)}
        return fastjit.open(xarray.DataArray(NOISE[:, :2], coordinates, ("pulse", "channel", "bin")))

    for observation in (opened([1.4e9, 1.5e9]), opened([1.4, 1.5]), opened([1.4e6, 1.5e6], units="kHz")):
        np.testing.assert_allclose(observation.frequency, [1400, 1500])
    assert "in Hz" in opened([1.4e9, 1.5e9]).warnings[0]
    np.testing.assert_allclose(opened([1.4, 1.5] * u.GHz).frequency, [1400, 1500])
    for observation in (opened([21.0, 20.0], units="cm"), opened([0, 1])):
        assert observation.frequency is None and "passed over" in observation.warnings[0]
    degrees = {"longitude": ("longitude", np.arange(64) * 90 / 64, {"units": "deg"})}
    observation = fastjit.open(xarray.DataArray(NOISY, degrees, ("pulse", "longitude"), attrs={"period_ms": 714}))
    assert (observation.header.gate, observation.period) == (pytest.approx(0.25), pytest.approx(0.714))


def test_times_show_gaps_only_if_they_are_those_of_pulses():
    def numbers(times):
        return fastjit.open(np.c_[times, NOISY]).rows.pulse_number.tolist()

    assert numbers(np.round(60000 + 1.3 * np.arange(40) / 86400, 5)) == list(range(40))
    assert numbers(np.cumsum(np.random.default_rng(0).uniform(1, 30, 40))) == list(range(40))
    assert numbers(np.tile(0.7 * np.arange(20), 2)) == list(range(40))
    assert numbers(np.round(0.714 * np.r_[0:20, 320:340], 3)) == [*range(20), *range(320, 340)]


def test_masks_and_tables_in_memory():
    masked = np.ma.masked_array(NOISY, False)
    masked[3, 7] = np.ma.masked
    for source in (masked, list(masked), dask.array.from_array(masked), pd.DataFrame(masked.filled(np.nan))):
        observation = fastjit.open(source)
        assert observation.bins == 64 and np.flatnonzero(np.isnan(values(observation)).any(axis=3)).tolist() == [3]


def test_a_dask_array_is_not_computed_on_opening():
    def refuse(block):
        raise AssertionError

    assert fastjit.open(dask.array.from_array(NOISY).map_blocks(refuse, meta=NOISY[:0, :0])).bins == 64


def test_weights_weigh_the_channels(tmp_path):
    channels = np.stack([PULSES, np.roll(PULSES, 20, axis=1)], axis=1)
    np.savez(tmp_path / "a.npz", data=channels, weights=[1, 1e-6], notes={"kept": "as a pickle"})
    assert fastjit.make_template(tmp_path / "a.npz")[46] < 0.01


def test_home_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.save(tmp_path / "a.npy", NOISY)
    assert fastjit.open("~/a.npy").pulses == 40
