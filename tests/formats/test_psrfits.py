"""The PSRFITS reader, on files that astropy writes."""

import numpy as np
import pytest
from archives import polyco, table, values, write_psrfits
from astropy.io import fits
from reference import gaussian, pulses

import fastjit


def cube(rows=6, products=1, channels=3, bins=32):
    return gaussian(bins, width=0.05) + np.random.default_rng(0).normal(2, 0.02, (rows, products, channels, bins))


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize(
    ("kind", "products", "summed"),
    [
        ("INTEN", 1, 1),
        ("AA+BB", 1, 1),
        ("IQUV", 4, 1),
        ("STOKE", 4, 1),
        ("AABBCRCI", 4, 2),
        ("XXYYCRCI", 4, 2),
        ("AABB", 2, 2),
        ("LLRR", 2, 2),
        ("*", 4, 1),
        ("odd", 2, 2),
    ],
)
def test_total_intensity(kind, products, summed, floats, tmp_path):
    data = cube(products=products) * np.arange(1, products + 1)[:, None, None]
    stored = write_psrfits(tmp_path / "a.fits", data, floats=floats, subint={"POL_TYPE": kind})
    intensity = stored[:, :summed].sum(axis=1)
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a.fits")), stored)
    np.testing.assert_allclose(
        values(fastjit.convert(tmp_path / "a.fits", tmp_path / "i"))[:, 0], intensity, rtol=2e-7 * (summed - 1)
    )
    whole = fastjit.convert(tmp_path / "a.fits", tmp_path / "all", all_polarisations=True)
    np.testing.assert_array_equal(values(whole), stored)
    for source in (tmp_path / "a.fits", tmp_path / "i", whole):
        amplitude = fastjit.analyze(source, template=gaussian(32, width=0.05))["amplitude"]
        np.testing.assert_allclose(amplitude, 1 if summed == 1 else 3, rtol=0.04)


def test_scales_may_be_shared_zero_or_absent(tmp_path):
    data, scale = cube(products=2), np.tile([2, 0, np.nan], (6, 1))
    stored = write_psrfits(tmp_path / "a.fits", data, floats=True, columns={"DAT_SCL": ("3E", scale), "DAT_OFFS": None})
    np.testing.assert_array_equal(values(fastjit.open(tmp_path / "a.fits")), stored * np.array([2, 1, np.nan])[:, None])
    assert fastjit.analyze(tmp_path / "a.fits").summary["zapped_fraction"] == pytest.approx(1 / 3)


def test_unset_frequencies_come_from_the_header(tmp_path):
    write_psrfits(
        tmp_path / "a.fits", cube(), columns={"DAT_FREQ": ("3E", np.ones((6, 3)))}, subint={"CHAN_BW": -5.0, "DM": "*"}
    )
    observation = fastjit.open(tmp_path / "a.fits")
    assert observation.frequency.tolist() == [1405, 1400, 1395]
    assert observation.header.dm == 0


@pytest.mark.parametrize(("epochs", "first"), [("VALID", 10.03), ("MIDTIME", 9.975), ("STT_MJD", 10.0), ("*", 10.0)])
def test_polyco_beats_the_period_column_and_sets_epochs(epochs, first, tmp_path):
    # The phase is 1.5e11 + 0.25 at the start, and the spin frequency is 10 Hz.
    extra = [polyco(10.0, phase=1.5e11 + 0.25)]
    offsets = {"OFFS_SUB": ("D", 10.03 + 0.1 * np.arange(6))}
    write_psrfits(tmp_path / "a.fits", cube(), period=0.100005, extra=extra, subint={"EPOCHS": epochs}, columns=offsets)
    rows = fastjit.open(tmp_path / "a.fits").rows
    np.testing.assert_allclose(rows.period, 0.1, atol=1e-14)
    np.testing.assert_allclose(rows.epoch_seconds, first + 0.1 * np.arange(6), atol=1e-10)


def test_t2predict(tmp_path):
    # Over ±0.05 day the phase is 43200 x + 0.5 T2(x), so the frequency is (43200 + 2 x) / 4320 Hz.
    lines = ["ChebyModelSet 1 segments", "ChebyModel BEGIN", "TIME_RANGE 59999.95 60000.05", "FREQ_RANGE 1300 1500"]
    lines += [
        "DISPERSION_CONSTANT 0",
        "NCOEFF_TIME 3",
        "NCOEFF_FREQ 4",
        "COEFFS 6e11 5 0",
        " 7",
        "COEFFS 86402 0 1",
        " 0",
    ]
    lines += ["COEFFS 1 0 0", " 0", "ChebyModel END"]
    write_psrfits(
        tmp_path / "a.fits", cube(), number=np.arange(6) * 4320, extra=[table("T2PREDICT", {"PREDICT": ("80A", lines)})]
    )
    np.testing.assert_allclose(
        fastjit.open(tmp_path / "a.fits").rows.period, 4320 / (43200 + 0.2 * np.arange(6)), atol=1e-14
    )


def test_a_predictor_must_cover_the_rows(tmp_path):
    write_psrfits(tmp_path / "a.fits", cube(), extra=[polyco(10.0, mjd=60001.0)])
    with pytest.raises(fastjit.InputError, match=r"a\.fits.*does not cover"):
        fastjit.open(tmp_path / "a.fits")


def test_a_folder_is_put_in_time_order(tmp_path):
    data, numbers = cube(rows=9), [0, 1, 2, 3, 7, 8, 9, 10, 11]
    names = ["z", "b", "y.ar", "c", "10", "9", "a", "e", "d"]
    stored = [
        write_psrfits(
            tmp_path / name, data[[row]], number=[0], primary={"STT_SMJD": 86399, "STT_OFFS": 0.5 + 0.1 * number}
        )
        for row, (name, number) in enumerate(zip(names, numbers, strict=True))
    ]
    short = {"TSUBINT": ("D", [0.03])}
    write_psrfits(
        tmp_path / "again", data[[0]], number=[7], primary={"STT_SMJD": 86399, "STT_OFFS": 0.6}, columns=short
    )
    stored.append(
        write_psrfits(
            tmp_path / "last", data[[0]], number=[12], primary={"STT_SMJD": 86399, "STT_OFFS": 0.5}, columns=short
        )
    )
    (tmp_path / "notes.txt").write_text("observed in the rain")
    observation = fastjit.open(tmp_path)
    assert observation.rows.pulse_number.tolist() == [*numbers, 12]
    assert observation.rows.epoch_day.tolist() == [60000] * 4 + [60001] * 6
    np.testing.assert_array_equal(values(observation), np.concatenate(stored))
    facts = fastjit.info(observation)
    assert (facts["gaps"], facts["missing_pulses"], len(facts["warnings"])) == (1, 3, 2)
    assert np.flatnonzero(np.isnan(fastjit.analyze(observation)["toa"])).tolist() == [9]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": cube(bins=64)}, "shape"),
        ({"primary": {"SRC_NAME": "other"}}, "source"),
        ({"frequency": [700, 710, 720]}, "band"),
        ({"dedispersed": True}, "DM already removed"),
    ],
)
def test_mixed_files_are_refused(change, message, tmp_path):
    write_psrfits(tmp_path / "a.fits", cube(), subint={"DM": 5.0})
    write_psrfits(tmp_path / "b.fits", **{"data": cube(), "number": np.arange(6, 12), "subint": {"DM": 5.0}} | change)
    with pytest.raises(fastjit.InputError, match=rf"b\.fits: its {message}"):
        fastjit.open(tmp_path)


def test_rows_of_many_pulses_scale_the_drift(tmp_path):
    data = pulses(200, 64, [(0.5, 0.03, 0, 0)], 0.01, drift=2e-3)[:, None, None]
    write_psrfits(tmp_path / "a.fits", data, number=50 * np.arange(200), columns={"TSUBINT": ("D", np.full(200, 5.0))})
    summary = fastjit.analyze(tmp_path / "a.fits").summary
    assert (summary["pulses_per_row"], summary["gaps"], summary["options"]["group"]) == (50, 0, 1)
    assert summary["drift_per_pulse"]["value"] == pytest.approx(2e-3 / 50, rel=1e-3)
    assert summary["acf_jitter_parameter"] is None


def test_columns_may_come_in_any_order_and_channels_descend(tmp_path):
    frequency, data = np.array([1410, 1400, 1390], "f4"), cube()
    stored = write_psrfits(tmp_path / "a.fits", data, columns={"DAT_FREQ": ("3E", np.tile(frequency, (6, 1)))})
    with fits.open(tmp_path / "a.fits") as units:
        columns = {column.name: (column.format, units[-1].data[column.name]) for column in units[-1].columns[::-1]}
        keys = {key: units[-1].header[key] for key in ("NPOL", "NCHAN", "NBIN")}
        fits.HDUList([units[0], table("SUBINT", columns, **keys, DM="*"), units[1]]).writeto(tmp_path / "b.fits")
    observation = fastjit.open(tmp_path / "b.fits")
    np.testing.assert_array_equal(values(observation), stored)
    assert observation.frequency.tolist() == [1410, 1400, 1390] and observation.channels_in((1380, 1405)) == slice(1, 3)


def test_a_period_unlike_the_files_own(tmp_path):
    write_psrfits(tmp_path / "a.fits", np.random.default_rng(0).normal(size=(4, 1, 1, 32)), period=0.0893)
    assert "replaces 0.0893 s" in fastjit.open(tmp_path / "a.fits", period=0.2).warnings[0]
    with pytest.raises(fastjit.InputError, match="in ms"):
        fastjit.open(tmp_path / "a.fits", period=89.3)
