"""Which axis of an array is which: from the user, from names, from lengths, and last from the values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from fastjit.errors import InputError
from fastjit.formats.format import Hints
from fastjit.formats.plain.evidence import SEEN, Products, prominence, weigh_products
from fastjit.formats.plain.grids import Grid, MemoryGrid, sample
from fastjit.formats.plain.variables import Bundle
from fastjit.limits import MAX_BINS, MIN_BINS
from fastjit.naming import STATES, Axis, Role, meaning_of

#: For each axis of an array, what it is; None for a spare one of length 1.
Axes = tuple[Axis | None, ...]

_GLANCE = 2**14  # values, which show any bright pulse
_LOOK = 2**17  # values, which show a faint one
_STARE = 2**20  # values, which show faint polarisation
_PLAIN_PULSE = 30.0  # a prominence that the brightness of pulses does not reach from one to the next
_CLEAR_PULSE = 12.0  # the least prominence for which another axis is taken for the bins
_PREFERENCE = 3.0  # and by what factor it must beat the last axis
_DOUBT = 1.5  # the factor from which that is remarked on
MOST_USUAL_BINS = 8192
#: Reading along another axis goes through all of a file. A larger one is taken at its word if its bins are usual.
_MOST_SEARCHED_VALUES = 2**24
_MOST_DECODED_VALUES = 2**21  # the same for a file that must be decompressed
_STATE_SPELLINGS = {"I": "INTEN", "INTENSITY": "INTEN", "AA+BB": "INTEN", "STOKES": "IQUV", "COHERENCE": "AABBCRCI"}
_STATE_SPELLINGS |= dict.fromkeys(("PPQQ", "XXYY", "LLRR"), "AABB")


@dataclass(frozen=True)
class Reading:
    axes: Axes
    remarks: tuple[str, ...] = ()


def parse_axes(names: str | Sequence[str]) -> tuple[Axis, ...]:
    """The axes that the user named, as in "bin,pulse"."""
    words = names.replace(",", " ").split() if isinstance(names, str) else [str(name) for name in names]
    meanings = [meaning_of(word) for word in words]
    axes = [Axis.PULSE if meaning.role is Role.TIME else meaning.axis for meaning in meanings]
    named = tuple(axis for axis in axes if axis is not None)
    if len(set(named)) != len(words) or Axis.BIN not in named:
        raise InputError(
            f"--axes cannot be {','.join(words)[:80]!r}; name bin, and any of pulse, polarisation and channel, "
            "once each and in the order of the array."
        )
    return named


def parse_state(state: str) -> str:
    """The polarisation state that the user named, in fastjit's words or PSRCHIVE's."""
    word = str(state).upper()
    word = _STATE_SPELLINGS.get(word, word)
    if word not in STATES:
        raise InputError(f"--polarisation cannot be {str(state)[:40]!r}; give one of {', '.join(STATES)}.")
    return word


def find_axes(bundle: Bundle, hints: Hints) -> Reading:
    if hints.axes is not None:
        return Reading(_as_given(bundle, hints.axes))
    finder = _Finder(bundle, hints)
    finder.use_lengths()
    finder.find_bins()
    finder.find_polarisation()
    finder.place_the_rest()
    return Reading(tuple(finder.axes), tuple(finder.remarks))


def _as_given(bundle: Bundle, given: tuple[Axis, ...]) -> Axes:
    shape = bundle.samples.grid.shape
    if len(given) == len(shape):
        return given
    if len(given) != sum(size > 1 for size in shape):
        raise InputError(f"{bundle.name}: its shape is {shape}, and --axes names {len(given)}; give a name to each.")
    names = iter(given)
    return tuple(next(names) if size > 1 else None for size in shape)


def _is_power_of_two(size: int) -> bool:
    return size.bit_count() == 1


class _Finder:
    """Fills in the axes that have no known name, one kind after another."""

    def __init__(self, bundle: Bundle, hints: Hints) -> None:
        self.bundle = bundle
        self.hints = hints
        self.grid: Grid = bundle.samples.grid
        self.shape = self.grid.shape
        meanings = [meaning_of(name) for name in bundle.samples.dimensions or ("",) * self.grid.ndim]
        self.axes: list[Axis | None] = [meaning.axis for meaning in meanings]
        self.times = [index for index, meaning in enumerate(meanings) if meaning.role is Role.TIME]
        self.remarks: list[str] = []
        self.unusual = False  # whether the order was guessed, and is not the documented one
        named = [axis for axis in self.axes if axis is not None]
        if len(set(named)) < len(named) or (len(named) == len(self.axes) and Axis.BIN not in named):
            raise InputError(
                f"{bundle.name}: its dimensions are {bundle.samples.dimensions}, which do not tell the bins and the "
                "pulses; give --axes."
            )

    @property
    def unnamed(self) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if axis is None]

    def use_lengths(self) -> None:
        """An axis is what its coordinate says, or the only array of its length."""
        dimensions = self.bundle.samples.dimensions or ()
        for variable in self.bundle.others:
            axis = variable.meaning.axis
            if axis is None or axis in self.axes or variable.grid.ndim != 1:
                continue
            if variable.dimensions:
                matches = [index for index in self.unnamed if dimensions[index : index + 1] == variable.dimensions]
            else:
                matches = [index for index in self.unnamed if self.shape[index] == variable.grid.size > 1]
            # The frequencies of channels that were summed may be left beside the sum, and number as its bins do.
            if len(matches) == 1 and (axis is Axis.BIN or matches[0] < self.unnamed[-1] or Axis.BIN in self.axes):
                self.axes[matches[0]] = axis
                self.unusual |= not variable.dimensions and matches[0] == 0 and axis is not Axis.PULSE

    def find_bins(self) -> None:
        if Axis.BIN in self.axes:
            self._check_named_bins(self.axes.index(Axis.BIN))
            return
        candidates = [index for index in self.unnamed if MIN_BINS <= self.shape[index] <= MAX_BINS]
        last = next((index for index in reversed(self.unnamed) if self.shape[index] > 1), self.unnamed[-1])
        if last in candidates:
            chosen = self._better_than(last, candidates[:-1])
        elif len(candidates) == 1 and any(self.axes):
            chosen = candidates[0]
        else:
            chosen = self._most_prominent(candidates, SEEN)[0]
        self.unusual |= chosen is not None
        self.axes[last if chosen is None else chosen] = Axis.BIN

    def _better_than(self, last: int, others: list[int]) -> int | None:
        """Another axis, if the pulse clearly lies along it and not along the last."""
        if not others or not self._may_search(last):
            return None
        usual = _is_power_of_two(self.shape[last])
        suspect = not usual and any(_is_power_of_two(self.shape[index]) for index in others)
        glimpsed = prominence(sample(self.grid, {last}, _GLANCE), last).broad_peak
        if not suspect and glimpsed > (_CLEAR_PULSE if self.grid.size > _STARE else _PLAIN_PULSE):
            return None
        other, height = self._most_prominent(others, max(_CLEAR_PULSE, _DOUBT * glimpsed))
        if other is None:
            return None
        own = prominence(sample(self.grid, {last}, _LOOK), last)
        if height < _DOUBT * own.broad_peak:
            return None
        lengths_agree = suspect and _is_power_of_two(self.shape[other])
        # The levels of a cube's channels often differ, and interference gives them a peak.
        may_be_channels = 0 < other < last
        # A smooth change along the last axis may be a wide pulse, and the peak along the other a run between nulls.
        smooth = SEEN if may_be_channels else min(max(_CLEAR_PULSE, height / _PREFERENCE), _PLAIN_PULSE)
        if lengths_agree:
            nothing_along_last = own.peak < _PLAIN_PULSE
        else:
            nothing_along_last = own.peak < _CLEAR_PULSE and own.signal < smooth
        if nothing_along_last and height > _PREFERENCE * own.peak:
            return other
        if not may_be_channels or own.peak < SEEN:
            self._doubt(last, other)
        return None

    def _check_named_bins(self, named: int) -> None:
        """A name decides, but it may be wrong."""
        pulses = [index for index, axis in enumerate(self.axes) if axis in (Axis.PULSE, None)]
        others = [index for index in pulses if MIN_BINS <= self.shape[index] <= MOST_USUAL_BINS]
        if self.grid.is_encoded or not self.grid.can_step_along(others[0] if others else 0):
            return
        if MIN_BINS <= self.shape[named] <= MAX_BINS and (other := self._better_than(named, others)) is not None:
            self._doubt(named, other)

    def _doubt(self, taken: int, other: int) -> None:
        guess = (
            f"Its axis of {self.shape[taken]} is taken for the bins, but a clearer pulse lies along its axis of "
            f"{self.shape[other]}"
        )
        self.remarks.append(self.hints.stated(guess, "--axes says which is right"))

    def _may_search(self, last: int) -> bool:
        if isinstance(self.grid, MemoryGrid) and self.grid.lazy and not self.bundle.samples.dimensions:
            return False  # a bare Dask array may be costly to compute
        most = _MOST_DECODED_VALUES if self.grid.is_encoded else _MOST_SEARCHED_VALUES
        return self.grid.size <= most or self.shape[last] > MOST_USUAL_BINS

    def _most_prominent(self, candidates: list[int], least: float) -> tuple[int | None, float]:
        """The first axis if a pulse lies along it, since arrays are mostly reversed whole; or else the best."""
        heights = {index: prominence(sample(self.grid, {index}, _LOOK), index).broad_peak for index in candidates}
        best = (
            0 if heights.get(0, 0) > max(least, _CLEAR_PULSE) else max(heights, key=heights.__getitem__, default=None)
        )
        return (None, 0.0) if best is None or heights[best] < least else (best, heights[best])

    def find_polarisation(self) -> None:
        if Axis.POLARISATION in self.axes or not MIN_BINS <= self.shape[self.axes.index(Axis.BIN)] <= MAX_BINS:
            return
        free = [index for index in self.unnamed if index not in self.times]
        free.sort(key=lambda index: index == 0)  # PSRCHIVE's order comes first
        needed = sum(self.shape[index] > 1 for index in self.unnamed) > 2 - self._rows_and_channels_named()
        if self.hints.polarisation is not None:
            count = len(STATES[self.hints.polarisation])
            found = [index for index in free if self.shape[index] == count > 1]
        elif needed or (self.axes[3:] == [Axis.BIN] and self.shape[1] in (2, 4) and 1 in free):
            found = [index for index in free if self.shape[index] in (2, 4)]
            found = [index for index in found if len(found) > 1 and self._shows_products(index)] or found
        else:
            found = [index for index in free if self.shape[index] == 4 and self._judge_four(index)]
        if found:
            self.axes[found[0]] = Axis.POLARISATION
            self.unusual |= self.hints.polarisation is None

    def _rows_and_channels_named(self) -> int:
        return (Axis.PULSE in self.axes) + (Axis.CHANNEL in self.axes)

    def _products(self, index: int) -> Products:
        return products_along(self.grid, index, self.axes.index(Axis.BIN))

    def _shows_products(self, index: int) -> bool:
        """Whether four mean pulses are as products may be, and as channels or pulses cannot."""
        if self.shape[index] != 4:
            return False
        products = self._products(index)
        if not (products.seen and (products.stokes or products.coherence)):
            return False
        unpolarised = all(products.faint[2:]) and (products.faint[1] or products.state == "AABBCRCI")
        return products.negative or (unpolarised and self._is_inner(index))

    def _is_inner(self, index: int) -> bool:
        """Whether something else is there to be the pulses. Four pulses may well be one bright and three null."""
        return self.hints.template_bins is not None or self.grid.size > 4 * self.shape[self.axes.index(Axis.BIN)]

    def _judge_four(self, index: int) -> bool:
        """Whether an axis of four, which could be channels or pulses, is polarisation. Doubt is remarked on."""
        if self._shows_products(index):
            return True
        products = self._products(index)
        beside_bins = index > self.axes.index(Axis.BIN)  # as columns of text, which are seldom anything else
        if products.seen and products.stokes and (beside_bins or self.hints.template_bins is not None):
            return True
        if index > 0 and (not products.seen or products.stokes or products.coherence or products.negative):
            self.remarks.append(
                "Its axis of 4 is not taken for polarisation, though the values would allow it; --axes or "
                "--polarisation says that it is."
            )
        return False

    def place_the_rest(self) -> None:
        rest = self.unnamed
        if self.axes[0] is Axis.BIN:
            rest.reverse()  # the order of Fortran, R and MATLAB
        rest.sort(key=lambda index: index not in self.times)
        wanted = [axis for axis in (Axis.PULSE, Axis.CHANNEL) if axis not in self.axes]
        spare = [index for index in rest if self.shape[index] == 1]
        spare.sort(key=lambda index: index != 0)  # a first axis of 1 is one pulse
        while len(rest) > len(wanted) and spare:
            rest.remove(spare.pop())
        if len(rest) > len(wanted):
            raise InputError(
                f"{self.bundle.name}: its shape is {self.shape}; give (pulse, bin), (pulse, channel, bin) or "
                "(pulse, polarisation, channel, bin), or name the axes with --axes."
            )
        for index, axis in zip(rest, wanted, strict=False):
            self.axes[index] = axis
        if self.unusual and sum(size > 1 for size in self.shape) > 1:
            names = ",".join(axis for axis in self.axes if axis)
            sizes = " × ".join(str(size) for size, axis in zip(self.shape, self.axes, strict=True) if axis)
            self.remarks.insert(
                0, self.hints.stated(f"Its axes, of {sizes}, are taken for {names}", "--axes names others")
            )


def products_along(grid: Grid, product_axis: int, bin_axis: int) -> Products:
    """What an axis of four shows, from as many values as it takes to see the pulse."""
    for values in (4 * _GLANCE, _STARE):
        products = weigh_products(sample(grid, {product_axis, bin_axis}, values), product_axis, bin_axis)
        if grid.size <= values or (products.seen and not (products.stokes and products.coherence)):
            break
    return products
