"""The calibration in bench/: its arithmetic on made-up readings, and one real run."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[1] / "bench"))

import calibration
from calibration_cases import CASES
from calibration_estimates import MEAN_OF_SEEDS, Estimate, Reading
from calibration_table import Outcome, overview, table


def cells(text):
    """The cells of each row of a Markdown table, below its headings."""
    rows = [line for line in text.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows[2:]]


def score(outcomes, **kind):
    return cells(table([Estimate("x", lambda trial: None, **kind)], outcomes))


def test_an_effect_that_is_there_gets_its_bias_coverage_and_misses():
    readings = [Reading(2.1, 0.2), Reading(2.3, 0.2), Reading(0, 0.1), None]
    outcomes = [Outcome("x", "one", 2.0, reading) for reading in readings]
    assert score(outcomes) == [["`x`", "one", "4", "+10.0 ± 5.0%", "50%", "", "50%"]]


def test_false_alarms_are_pooled_and_their_pulsars_named():
    outcomes = [Outcome("x", "quiet", 1.0, reading) for reading in (None, Reading(1.0, 0.1))]
    outcomes += [Outcome("x", "awkward", 1.0, reading) for reading in (Reading(1.2, 0.1), Reading(1.4, 0.1))]
    (detected,) = score(outcomes, nothing=1)
    assert detected[1:] == ["2 without the effect", "4", "", "", "50% (awkward: 2)", ""]
    (measured,) = score(outcomes, nothing=1, detection=False)
    assert measured[3:] == ["+0.2 ± 0.12", "33%", "25% (awkward: 1)", "25%"]


def test_without_a_truth_errors_are_set_against_the_mean_of_the_seeds():
    values = np.random.default_rng(0).normal(5, 0.1, 4000)
    (row,) = score([Outcome("x", "one", MEAN_OF_SEEDS, Reading(value, 0.1)) for value in values])
    assert row[3] == "n/a"
    assert float(row[4].rstrip("%")) == pytest.approx(68, abs=2)


def test_the_overview_pools_the_pulsars():
    outcomes = [Outcome("x", "one", 2.0, reading) for reading in (Reading(2.1, 0.2), None)]
    outcomes += [Outcome("x", "other", 4.0, reading) for reading in (Reading(4.6, 0.2), Reading(4.4, 0.5))]
    outcomes += [Outcome("x", "quiet", 0.0, reading) for reading in (None, None, None, Reading(1.0, 0.1))]
    (row,) = cells(overview([Estimate("x", lambda trial: None)], outcomes))
    assert row == ["`x`", "+10.0 ± 2.9%", "67% of 3", "25% of 4", "25% of 4"]


def test_the_command_finds_a_planted_drift(capsys, tmp_path):
    assert len({case.name for case in CASES}) == len(CASES)
    options = ["--cases", "wrong period", "--estimates", "drift*", "--seeds", "1", "--processes", "1"]
    assert calibration.main([*options, "--keep", str(tmp_path)]) == 0
    assert len(list(tmp_path.iterdir())) == 1
    (row,) = cells(capsys.readouterr().out)
    assert row[:3] == ["`drift_per_pulse`", "wrong period", "1"]
    assert abs(float(row[3].rstrip("%"))) < 1


def test_an_unknown_name_lists_the_known_ones(capsys):
    with pytest.raises(SystemExit):
        calibration.main(["--cases", "wobling"])
    assert "wobbling" in capsys.readouterr().err
