"""Tempo's polyco.dat and tempo2's t2pred.dat, and the times at which they start each turn."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.decoding import read_text
from fastjit.formats.core.dispersion import dispersion_delay
from fastjit.formats.core.observation import SECONDS_PER_DAY
from fastjit.formats.core.predictors import Segment, chebyshev_segments, exact, polyco_segment, predict

_BATCH = 2**14


@dataclass(frozen=True)
class Predictor:
    path: Path
    segments: list[Segment]
    dm: float | None
    frequency: float | None  # MHz, at which it gives the phase
    barycentric: bool

    def turn_starts(
        self, day: int, start: float, duration: float, dm: float, frequency: float | None
    ) -> NDArray[np.float64]:
        """The seconds after `start` at which the phase at `frequency` is whole, from before 0 to after `duration`."""
        if frequency and self.frequency:
            start -= float(dispersion_delay(dm, np.array(frequency), self.frequency))
        centres = [float((segment.centre - day) * SECONDS_PER_DAY) - start for segment in self.segments]
        near = [one for one, at in zip(self.segments, centres, strict=True) if -one.reach <= at <= duration + one.reach]

        def phase_at(times: NDArray[np.float64]) -> NDArray[np.float64]:
            """(2, time): phase and spin frequency, which run on evenly beyond the data."""
            inside = np.clip(times, 0, duration)
            batches = np.split(start + inside, range(_BATCH, len(times), _BATCH))
            phase, spin = np.concatenate([predict(near, day, batch) for batch in batches], axis=1)
            return np.array([phase + (times - inside) * spin, spin])

        # Segments drop whole turns, so those are counted along a grid that is too fine to lose one.
        grid = np.linspace(0, duration, min(int(duration) + 2, 2**20))
        try:
            if not near:
                raise ValueError("it does not cover the time of the data")
            with np.errstate(all="ignore"):
                phase, spin = phase_at(grid)
            if not (np.isfinite(phase).all() and 1e-5 <= spin.min() <= spin.max() <= min(1e5, 1.1 * spin.min())):
                raise ValueError("it gives no pulsar's spin")
        except ValueError as error:
            mjd = day + start / SECONDS_PER_DAY
            raise InputError(f"{self.path}: {error}; make one for the {duration:.0f} s from MJD {mjd:.5f}.") from None
        steps = np.diff(phase)
        steps += np.rint(np.diff(grid) * (spin[1:] + spin[:-1]) / 2 - steps)
        turns = phase[0] % 1 + np.append(0, np.cumsum(steps))
        whole = np.arange(-1, turns[-1] + 2)
        ends = turns[0] - 3, turns[-1] + 3
        times = np.interp(whole, [ends[0], *turns, ends[1]], [-3 / spin[0], *grid, duration + 3 / spin[-1]])
        for _ in range(2):
            phase, spin = phase_at(times)
            times -= (phase - np.rint(phase)) / spin
        return times

    def typical_period(self) -> float:
        spin = float(self.segments[0].evaluate(np.zeros(1))[1])
        return 1 / spin if spin else np.inf


def read_predictor(path: Path, source: str | None) -> Predictor:
    """The entries for a source, which matters only if the file has several."""
    text = read_text(path)
    try:
        with np.errstate(all="ignore"):
            return _chebyshev(path, text) if "ChebyModel" in text else _polyco(path, text, source)
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, ArithmeticError) as error:
        cause = "an entry is cut short" if isinstance(error, LookupError) else error
        raise InputError(f"{path}: it is not a polyco ({cause}); make one with `tempo2 -polyco`.") from None


def _chebyshev(path: Path, text: str) -> Predictor:
    segments = chebyshev_segments(text)
    low, high = re.findall(r"FREQ_RANGE\s+(\S+)\s+(\S+)", text)[0]
    return Predictor(path, segments, None, (float(low) + float(high)) / 2, bool(re.search(r"SITENAME\s+(@|bat)", text)))


def _polyco(path: Path, text: str, source: str | None) -> Predictor:
    lines = [words for line in text.replace("−", "-").splitlines() if (words := line.partition("#")[0].split())]
    index = next((index for index, words in enumerate(lines) if len(words) > 4 and words[1].count("-") == 2), 0)
    found: dict[str, Predictor] = {}
    while index < len(lines):
        (name, _, _, mjd, dm, *_), (phase, spin, site, span, count, frequency, *_) = _pair(lines, index)
        index += 2
        terms: list[float] = []
        while len(terms) < int(count):
            if not all(re.search(r"[de][-+]?\d\d|^[-+]?[\d.]+$", word, re.IGNORECASE) for word in lines[index]):
                raise ValueError(f"{' '.join(lines[index])[:60]!r} is not a line of coefficients")
            terms += [float(word.upper().replace("D", "E")) for word in lines[index]]
            index += 1
        if len(terms) != int(count):
            raise ValueError(f"an entry has {len(terms)} coefficients, not {count}")
        entry = Predictor(path, [], float(dm), float(frequency) if float(frequency) > 1 else None, site in ("@", "bat"))
        found.setdefault(_bare(name), entry).segments.append(
            polyco_segment(exact(mjd), float(exact(phase) % 1), float(spin), float(span), np.array(terms))
        )
    if len(found) == 1:
        return next(iter(found.values()))
    if _bare(source or "") not in found:
        raise InputError(f"{path}: it holds {len(found)} pulsars, and none is {source}; keep only the right one.")
    return found[_bare(source or "")]


def _pair(lines: list[list[str]], index: int) -> tuple[list[str], list[str]]:
    if len(lines[index]) < 5 or len(lines[index + 1]) < 6:
        raise ValueError(f"{' '.join(lines[index])[:60]!r} does not start an entry")
    return lines[index], lines[index + 1]


def _bare(name: str) -> str:
    return re.sub(r"^(PSR)?[\s_]*[JB]?", "", name.upper())
