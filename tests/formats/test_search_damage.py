"""Damaged search-mode files give the right answer, or say what is wrong.

No parser can see one digit turned into another, so that is the one kind of damage left out.
"""

import os
import re

import numpy as np
import pytest
from archives import values
from search_files import (
    chebyshev_predictor,
    new_polyco_entry,
    polyco_entry,
    pulsar,
    write_presto,
    write_search_psrfits,
    write_sigproc,
)

import fastjit

TRIALS = int(os.environ.get("FASTJIT_FUZZ", 100))
JUNK = b"X?=(*\0\x01\xff"
SAMPLES = np.rint(100 + 60 * pulsar(4, dm=300, turns=6))


def outcome(path, **options):
    """What a user would go on to use, and the warnings; None after a clear error."""
    try:
        observation = fastjit.open(path, **options)
        frequency = [] if observation.frequency is None else observation.frequency
        times = observation.rows.epoch_day * 86400 - 60000 * 86400 + observation.rows.epoch_seconds
        profiles = values(observation)
        profiles -= profiles.mean(axis=-1, keepdims=True)
        return {"profiles": profiles, "times": times, "frequency": frequency}, observation.warnings
    except fastjit.InputError as error:
        assert "damaged." in str(error) and "\n" not in str(error) and len(str(error)) < 600
        return None


def check(damaged, path, whole, **options):
    """Each content must give the whole file's numbers, an error, or a warning that the whole file does not."""
    expected, usual = outcome(whole, **options)
    refused = 0
    for content in damaged:
        path.write_bytes(content)
        result = outcome(whole, **options)
        refused += result is None
        if result is not None and set(result[1]) <= set(usual):
            for name, found in result[0].items():
                if len(found):  # a frequency may be unknown, which stops what needs it
                    np.testing.assert_allclose(found, expected[name], atol=1e-4, rtol=0, err_msg=repr(content[:6000]))
    assert refused


def spoilt(content, places, rng):
    """With one of these bytes replaced by junk."""
    place = rng.choice(places)
    return content[:place] + bytes([rng.choice(list(JUNK))]) + content[place + 1 :]


def damaged_text(content):
    rng = np.random.default_rng(0)
    lines = content.splitlines(keepends=True)
    places = [found.start() for found in re.finditer(rb"[^ ]", content)]
    for index in range(len(lines)):
        yield b"".join(lines[:index] + lines[index + 1 :])
        yield b"".join(lines[: index + 1] + lines[index:])
    for _ in range(TRIALS):
        yield spoilt(content, places, rng) if rng.random() < 0.7 else content[: rng.choice(places)]


def test_a_damaged_sigproc_header(tmp_path):
    path = write_sigproc(tmp_path / "damaged.fil", SAMPLES, 8, refdm=300.0, nsamples=len(SAMPLES), signed=0, ibeam=1)
    content = path.read_bytes()
    keys = re.finditer(rb"[\x04-\x0c]\0\0\0[A-Za-z_]{3}[A-Za-z_1]+", content[: -SAMPLES.size])
    places = [place for key in keys for place in range(key.start(), key.start() + 4 + key[0][0])]
    rng = np.random.default_rng(0)
    damaged = [spoilt(content, places, rng) for _ in range(TRIALS)]
    damaged += [content[:size] for size in rng.integers(1, len(content), TRIALS // 4)]
    check(damaged, path, path, period=0.128)


def test_a_damaged_inf_file(tmp_path):
    data = write_presto(tmp_path / "damaged.dat", SAMPLES[:, 0], [(0, 300), (380, 700), (767, 767)])
    path = data.with_suffix(".inf")
    check(damaged_text(path.read_bytes()), path, data, period=0.128)


def entries(write):
    """Two entries for one steady pulsar, which hand over within the data."""
    options = {"dm": 300.0, "frequency": 1400.0, "site": "meerkat"}
    terms = [2e-2, 0.0, 0.0, 1e-12]
    return write("60000.49966", "12.25", 7.8125, terms, **options) + write(
        "60000.50035", "478.0", 7.8125, terms, **options
    )


@pytest.mark.parametrize(
    "text",
    [entries(polyco_entry), entries(new_polyco_entry), chebyshev_predictor(7.8125, 300.0)],
    ids=["polyco", "newpolyco", "t2pred"],
)
def test_a_damaged_predictor(text, tmp_path):
    data = write_sigproc(tmp_path / "a.fil", SAMPLES, 8, tstart=60000.5 - 0.1 / 86400, refdm=300.0)
    path = tmp_path / "damaged.dat"
    path.write_text(text)
    check(damaged_text(text.encode()), path, data, polyco=path)


def test_a_damaged_search_psrfits_file(tmp_path):
    path = tmp_path / "damaged.sf"
    write_search_psrfits(path, SAMPLES.reshape(3, 256, 1, 4), scale=2.0, offset=5.0, DM=300.0, ZERO_OFF=0.5)
    content = path.read_bytes()
    places = [found.start() for found in re.finditer(rb"[^ ]", content[: content.rindex(b"END   ") + 3])]
    rng = np.random.default_rng(0)
    damaged = [spoilt(content, places, rng) for _ in range(TRIALS)]
    damaged += [content[:size] for size in rng.integers(1, len(content), TRIALS // 4)]
    check(damaged, path, path, period=0.128)
