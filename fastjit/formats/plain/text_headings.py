"""What the headings in the text of PSRCHIVE's pdv and SIGPROC's fold say of an observation."""

import contextlib
import dataclasses
import itertools
import math
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.observation import EARLIEST_MJD, SECONDS_PER_DAY, Header, Rows, check_period_and_dm

#: SIGPROC's tempo codes. It writes 3, Arecibo's, for simulated data too.
_SITES = {"1": "GBT", "3": "Arecibo", "7": "Parkes", "8": "Jodrell", "f": "Nancay", "g": "Effelsberg", "r": "GMRT"}

Description = tuple[Header, Rows, NDArray[np.float64] | None, tuple[str, ...]]


@dataclass
class Headings:
    """Collects the headings of a file, each with the count of lines of numbers before it."""

    name: str
    #: Of pdv, for each archive: Src, Nsub, Nch, Npol and Nbin.
    archives: list[tuple[str, int, int, int, int]] = field(default_factory=list)
    #: Of pdv -A, for each profile: place, MJD, seconds, duration, frequency and bandwidth.
    profiles: list[tuple[float, ...]] = field(default_factory=list)
    #: Of SIGPROC, for each row: place, MJD, seconds, period, pulses, and the phase at that time.
    dumps: list[tuple[float, ...]] = field(default_factory=list)
    #: Of SIGPROC, for all of them: frequency, DM, bins, site and source.
    fold: tuple[float, float, int, str, str] | None = None
    has_phases: bool = False  # ASP's programs add one to SIGPROC's heading, and write Stokes parameters below it

    def listen(self, place: int, words: list[str]) -> None:
        commented = bool(words) and words[0].startswith("#")
        words = " ".join(words).removeprefix("#").split()
        after = dict(itertools.pairwise(words))
        with contextlib.suppress(ValueError, ArithmeticError, KeyError):  # then it is a mere comment
            if words[:1] == ["File:"]:
                rows, channels, products, bins = (int(after[key]) for key in ("Nsub:", "Nch:", "Npol:", "Nbin:"))
                self.archives.append((after.get("Src:", ""), rows, channels, products, bins))
            elif words[:1] == ["MJD(mid):"]:
                day, fraction = divmod(Decimal(after["MJD(mid):"]), 1)
                sizes = (float(after[key]) for key in ("Tsub:", "Freq:", "BW:"))
                self.profiles.append((place, float(day), float(fraction * SECONDS_PER_DAY), *sizes))
            elif commented and len(words) >= 9:
                self._listen_to_fold(place, words)
        if len({(source, *shape) for source, _, *shape in self.archives[:1] + self.archives[-1:]}) > 1:
            raise InputError(f"{self.name}: its archives differ in source or shape; give those of one observation.")

    def _listen_to_fold(self, place: int, words: list[str]) -> None:
        day, seconds, period, pulses, frequency, dm = numbers = [float(word) for word in words[:6]]
        fold = frequency, dm, int(words[6]), words[7], "".join(words[9:10])
        if all(map(math.isfinite, numbers)):
            self.has_phases = len(words) == 11 and "." in words[10]
            self.dumps.append((place, day, seconds, period, pulses, float(words[10]) if self.has_phases else 0.0))
            self.fold = self.fold or fold
            if fold != self.fold:
                self.dumps[-1] = (-1, *self.dumps[-1][1:])  # refused once the layout is known

    def describe(self, rows: int, channels: int, row_lines: int, period: float | None) -> Description:
        """The header, rows, frequencies and remarks, given the sizes found and any period."""
        if self.fold:
            return self._describe_fold(rows, channels, row_lines)
        if self.archives:
            return self._describe_pdv(rows, channels, row_lines, period)
        return Header(), Rows.unknown(rows), None, ()

    def _describe_fold(self, rows: int, channels: int, row_lines: int) -> Description:
        assert self.fold is not None
        frequency, dm, bins, site, source = self.fold
        place, day, seconds, period, pulses, phase = np.array(self.dumps).T
        if (place < 0).any():
            raise InputError(f"{self.name}: its headings differ in source, band or bins; give one observation.")
        if bins != row_lines or place[-1] >= rows * row_lines:
            raise InputError(f"{self.name}: its profiles lack the {bins} bins that it promises; copy it again.")
        for extreme in (period.min(), period.max()):
            check_period_and_dm(self.name, float(extreme) or None, dm)
        header = Header(source or None, _SITES.get(site), dm=dm, dm_removed=dm)
        if not np.array_equal(place, np.arange(rows) * row_lines):
            known = dataclasses.replace(Rows.unknown(rows), period=np.full(rows, period[0] or np.nan))
            return header, known, None, ("Not every profile has its heading, so they are taken to be consecutive.",)
        timed = _numbered(day, seconds, np.where(period > 0, period, np.nan), np.maximum(pulses, 1) * period)
        # The times are those of whole samples, so they give the edge of bin 0 only if all lie near whole turns.
        turns = np.append(0, np.cumsum(np.diff(timed.pulse_number) * (period[1:] + period[:-1]) / 2))
        exact = timed.epoch_seconds[0] + turns
        error = (timed.epoch_day - timed.epoch_day[0]) * SECONDS_PER_DAY + timed.epoch_seconds - exact
        usable = 1 if (abs(error) < 0.02 * period).all() and not phase.any() else np.nan
        timed = dataclasses.replace(timed, epoch_day=np.full(rows, day[0] * usable), epoch_seconds=exact * usable)
        if channels > 1 or not frequency > 1:
            remark = f"Its {channels} columns are taken for dedispersed channels."
            return header, timed, None, (remark,) * (channels > 1)
        return dataclasses.replace(header, reference_frequency=frequency), timed, np.array([frequency]), ()

    def _describe_pdv(self, rows: int, channels: int, row_lines: int, period: float | None) -> Description:
        source, _, all_channels, products, bins = self.archives[0]
        promised = sum(archive[1] for archive in self.archives)
        # pdv can choose one row or one channel, and its heading does not show that.
        if (
            rows not in (promised, len(self.archives))
            or channels not in (all_channels, 1)
            or row_lines != channels * bins
        ):
            raise InputError(
                f"{self.name}: it is truncated or damaged, with {rows} × {channels} profiles of "
                f"{row_lines // channels} bins for the {promised} × {all_channels} of {bins} promised; write it again."
            )
        kind = {1: "INTEN", 2: "AABB"}.get(products, "IQUV")
        header = Header(source=source or None, polarisation=kind)
        remarks = [f"pdv does not say what its {products} polarisations are; they are taken for {kind}."] * (
            products > 1
        )
        if rows * channels < promised * all_channels:
            remarks.append(f"It holds {rows * channels} of the archive's {promised * all_channels} profiles.")
        if len(self.profiles) != rows * channels or not np.isfinite(self.profiles).all():
            remarks += ["pdv gives no frequencies without -A, so the channels are taken as dedispersed."] * (
                channels > 1
            )
            return header, Rows.unknown(rows), None, tuple(remarks)

        _, day, seconds, duration, frequency, width = np.array(self.profiles).reshape(rows, channels, -1).T
        duration = np.where(duration[0] > 0.02, duration[0], np.nan)  # it is printed to a millisecond
        timed = _numbered(day[0], seconds[0], np.full(rows, period or np.nan), duration)
        if not (frequency[:, 0] > 1).all():
            return header, timed, None, tuple(remarks)
        remarks += ["pdv does not give the DM; if the archive was not dedispersed, give --dm and --period."] * (
            channels > 1
        )
        header = dataclasses.replace(
            header,
            dm=0.0,
            reference_frequency=float(frequency[:, 0].mean()),
            channel_width=float(width[0, 0]),
            cut_together=True,
        )
        return header, timed, frequency[:, 0].copy(), tuple(remarks)


def _numbered(
    day: NDArray[np.float64], seconds: NDArray[np.float64], period: NDArray[np.float64], duration: NDArray[np.float64]
) -> Rows:
    """Rows numbered by their times; or consecutive and with no epochs, if those do not rise."""
    with np.errstate(all="ignore"):
        steps = np.diff(day) * SECONDS_PER_DAY + np.diff(seconds)
        turns = np.rint(steps / np.where(np.isfinite(period[1:]), period[1:], np.median(steps) if steps.size else 1))
    if ((turns >= 1) & (turns < 1e13)).all() and EARLIEST_MJD <= day[0] < 1e7 and abs(seconds[0]) < 1e7:
        return Rows(np.append(0, np.cumsum(turns)).astype(np.int64), period, duration, day, seconds)
    return dataclasses.replace(Rows.unknown(len(day)), period=period, duration=duration)
