"""Damaged FITS files give the right answer or a clear error: never a traceback, a hang or a wrong number."""

import re

import numpy as np
import pytest
from archives import polyco, values, write_archive
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian

import fastjit

RECORD = 2880
CARD = 80
TEMPLATE = gaussian(64, width=0.05)
#: Keys that say where the numbers lie, so that each is checked by the others. Nothing can check a DM or a date.
LAYOUT = re.compile(rb"(XTENSION|BITPIX|NAXIS\d?|PCOUNT|GCOUNT|TFIELDS|TFORM\d+|NPOL|NCHAN|NBIN|END) ")
WILD = ["0", "-1", "1", "2", "7", "1.5", "99999999999", "1E300", "NAN", "'*'", "''", "'3E'", "'1J'", "'9999999D'", "T"]


class Original:
    def __init__(self, folder):
        self.path = folder / "damaged.fits"
        data = TEMPLATE + np.random.default_rng(0).normal(2, 0.02, (12, 1, 3, 64))
        frequency = [1390.0, 1400.0, 1410.0]
        write_archive(self.path, data, frequency=frequency, width=10.0, dm=3.0, period=0.11, extra=[polyco(1 / 0.11)])
        self.content = self.path.read_bytes()
        self.values = values(fastjit.open(self.path))
        self.toas = fastjit.toas(self.path, TEMPLATE, threads=1).table
        with fits.open(self.path) as units:
            subint = units["SUBINT"]
            #: Damage after this cannot always be told from samples.
            self.last_row = subint.fileinfo()["datLoc"] + 11 * subint.header["NAXIS1"]
        cards = range(0, len(self.content), CARD)
        self.layout_cards = [start for start in cards if LAYOUT.match(self.content, start)]
        self.cards = [start for start in cards if re.match(rb"[A-Z_\d ]{8}= ", self.content[start : start + 10])]

    def read(self, content):
        """The values and TOAs of a damaged copy, or None if it is refused."""
        self.path.write_bytes(content)
        try:
            observation = fastjit.open(self.path)
            fastjit.info(observation)
            with np.errstate(all="ignore"):
                found = values(observation)
            return found, fastjit.toas(observation, TEMPLATE, threads=1).table
        except fastjit.InputError as error:
            assert "damaged.fits" in str(error)
            return None

    def check(self, content):
        """Whatever is read must be right, and rows may be missing only with a warning."""
        if found := self.read(content):
            rows = len(found[0])
            assert rows == len(self.values) or fastjit.open(self.path).remarks
            np.testing.assert_array_equal(found[0], self.values[:rows])
            np.testing.assert_allclose(found[1].seconds, self.toas.seconds[: 3 * rows], rtol=0, atol=1e-12)

    def with_value(self, start, value):
        card = self.content[start : start + 8] + f"= {value:>20}".encode()
        return self.content[:start] + card.ljust(CARD) + self.content[start + CARD :]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return Original(tmp_path_factory.mktemp("damage"))


@given(share=st.floats(0, 1), zeros=st.booleans())
def test_an_end_that_is_missing_or_was_never_written(original, share, zeros):
    kept = original.content[: int(share * (original.last_row if zeros else len(original.content)))]
    original.check(kept.ljust(len(original.content), b"\0") if zeros else kept)


@settings(max_examples=100)
@given(share=st.floats(0, 1), size=st.sampled_from([1, 2, 80, 512, RECORD]), lost=st.booleans())
def test_bytes_that_are_lost_or_repeated(original, share, size, lost):
    start = int(share * (original.last_row - size))
    original.check(original.content[: start + size * (not lost)] + original.content[start + size * lost :])


@settings(max_examples=150)
@given(data=st.data(), value=st.sampled_from(WILD))
def test_a_wrong_layout(original, data, value):
    original.check(original.with_value(data.draw(st.sampled_from(original.layout_cards)), value))


@settings(max_examples=150)
@given(data=st.data(), value=st.sampled_from(WILD))
def test_any_key_with_any_value_is_read_or_refused(original, data, value):
    if found := original.read(original.with_value(data.draw(st.sampled_from(original.cards)), value)):
        assert found[0].shape[1:] == original.values.shape[1:]
        assert np.isfinite(found[1].seconds).all()


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 30000), st.sampled_from(b"09-*' AEX.\0\xff\x7f")), min_size=1, max_size=4))
def test_any_bytes_are_read_or_refused(original, changes):
    content = bytearray(original.content)
    telling = [index for index, byte in enumerate(content) if byte not in b" \0"]
    for place, byte in changes:
        content[telling[place % len(telling)]] = byte
    if found := original.read(content):
        assert found[0].shape[1:] == original.values.shape[1:]
        assert np.isfinite(found[1].seconds).all()
