"""The pulse's window as the user gives it."""

import numpy as np
import pytest
from pulsars import bump

import fastjit
from fastjit.profiles.on_pulse import OnPulse

BINS = 100
PHASE = np.arange(BINS) / BINS


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((0.07, 0.29), range(7, 29)),
        ("0.9:0.1", [*range(10), *range(90, 100)]),
        ((-0.1, 0.1), [*range(10), *range(90, 100)]),
        (np.array([0.9, 1.1]), [*range(10), *range(90, 100)]),
        (["0.1:0.2", (0.15, 0.3), [0.95, 1]], [*range(10, 30), *range(95, 100)]),
    ],
)
def test_the_bins_of_a_window(given, expected):
    assert np.flatnonzero(~OnPulse.of("input", given, BINS).window.mask).tolist() == list(expected)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("0.4", "LO:HI"),
        (0.4, "LO:HI"),
        ((0.1, 0.2, 0.3), "LO:HI"),
        ((140, 200), "in cycles"),
        ((0.5, np.nan), "in cycles"),
        ((0.501, 0.502), "none of its 100 bins"),
        (["0:0.5", "0.5:0.98"], "leaves 2 of 100"),
    ],
)
def test_a_bad_window_is_refused(given, cause):
    with pytest.raises(fastjit.InputError, match=cause):
        fastjit.analyze(np.ones((4, BINS)), on_pulse=given)


@pytest.fixture(scope="module")
def with_rare_interpulse():
    """An interpulse in three rows, with a dip in as many others, so that the mean does not show it."""
    rng = np.random.default_rng(0)
    profiles = 5 + rng.uniform(0.5, 1.5, (300, 1)) * bump(BINS, 0.02, 0.015) + rng.normal(0, 0.05, (300, BINS))
    profiles[[20, 120, 220]] += bump(BINS, 0.5, 0.01)
    profiles[[70, 170, 270]] -= bump(BINS, 0.5, 0.01)
    return profiles


def test_the_window_is_used_throughout(with_rare_interpulse, run, tmp_path):
    profiles = with_rare_interpulse
    assert fastjit.analyze(profiles).summary["rfi_rows"] >= 6

    np.save(tmp_path / "a.npy", profiles)
    flags = "--on-pulse", "0.93:0.1", "--on-pulse", "0.45:0.55", "--no-report"
    assert run("analyze", tmp_path / "a.npy", *flags, "-o", tmp_path / "out")[0] == 0
    results = fastjit.open_results(tmp_path / "out")
    on = (PHASE >= 0.93) | (PHASE < 0.1) | ((PHASE >= 0.45) & (PHASE < 0.55))
    assert results.summary["options"]["on_pulse"] == [[0.93, 0.1], [0.45, 0.55]]
    assert results.summary["rfi_rows"] == 0 and "--on-pulse" not in " ".join(results.summary["warnings"])
    np.testing.assert_array_equal(results["off_pulse"], ~on)
    assert abs(results["mean_profile"].values[~on].mean()) < 1e-6
    np.testing.assert_allclose(results["noise"], profiles[:, ~on].std(axis=1, ddof=1), rtol=0.01)
    energy = (profiles[:, on] - profiles[:, ~on].mean(axis=1, keepdims=True)).sum(axis=1)
    np.testing.assert_allclose(results["on_energy"], energy / energy.mean(), atol=0.01)

    template = fastjit.make_template(profiles, on_pulse=(0.5, 0.03))
    assert abs(template[3:50].mean()) < 1e-9


def test_a_window_that_misses_the_pulse_is_pointed_out(with_rare_interpulse):
    results = fastjit.analyze(with_rare_interpulse, on_pulse=(0.3, 0.6))
    assert "emission outside --on-pulse, at phase 0.0" in " ".join(results.summary["warnings"])
