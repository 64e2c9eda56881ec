"""The arrays that are stored beside the profiles: along which axes they lie, and which are weights or masks."""

from __future__ import annotations

import itertools

import numpy as np

from fastjit.formats.plain.axes import Axes
from fastjit.formats.plain.grid_cube import Companion, Effect, Oriented
from fastjit.formats.plain.grids import sample
from fastjit.formats.plain.variables import Bundle, Variable
from fastjit.naming import Axis, Role

_EFFECTS = {
    Role.WEIGHT: Effect.WEIGHTS,
    Role.MASK: Effect.ZAPS,
    Role.BAD: Effect.ZAPS,
    Role.GOOD: Effect.KEEPS,
    Role.SCALE: Effect.SCALES,
    Role.OFFSET: Effect.OFFSETS,
}
_MASK_SAMPLE = 2**22  # values


def placings(variable: Variable, samples: Variable, axes: Axes) -> list[Axes]:
    """The ways in which a variable's axes could be some of the samples', with the likeliest first."""
    shape = samples.grid.shape
    if variable.dimensions is not None:
        shared = dict(zip(samples.dimensions or (), zip(axes, shape, strict=True), strict=False))
        pairs = [shared.get(dimension, (None, 1)) for dimension in variable.dimensions]
        fits = tuple(size for _, size in pairs) == variable.grid.shape
        return [tuple(axis for axis, _ in pairs)] if fits else []
    long = [size for size in variable.grid.shape if size > 1]
    orders = itertools.permutations(range(len(shape)), len(long))
    matching = [order for order in orders if [shape[index] for index in order] == long]
    matching.sort(key=lambda order: (list(order) != sorted(order), axes.index(Axis.BIN) in order))
    found = []
    for order in matching:
        named = (axes[index] for index in order)
        found.append(tuple(next(named) if size > 1 else None for size in variable.grid.shape))
    return found


def labels_along(bundle: Bundle, axes: Axes, axis: Axis) -> list[Variable]:
    """The variables that have a value for each index of an axis. Those with no dimensions must be named for it."""
    length = Oriented(bundle.samples.grid, axes).shape[list(Axis).index(axis)]
    labels = []
    for variable in bundle.others:
        if variable.grid.size != length:
            continue
        named = variable.meaning.axis is axis or (axis is Axis.PULSE and variable.meaning.axis is None)
        if variable.dimensions and length > 1:
            if any(axis in placing for placing in placings(variable, bundle.samples, axes)):
                labels.append(variable)
        elif named:
            labels.append(variable)
    return labels


def find_companions(bundle: Bundle, axes: Axes, remarks: list[str]) -> list[Companion]:
    companions = []
    for variable in bundle.others:
        effect = _EFFECTS.get(variable.role)
        if effect is None or not variable.is_numeric or not variable.grid.size:
            continue
        if effect in (Effect.SCALES, Effect.OFFSETS) and bundle.samples.grid.dtype.kind not in "iu":
            continue  # only whole numbers need unpacking, so these are something else
        ways = [way for way in placings(variable, bundle.samples, axes) if _acts_on_profiles(way, axes, effect)]
        if ways and effect in (Effect.ZAPS, Effect.KEEPS):
            effect = _sense_of_mask(variable, effect, remarks)
        if not ways or effect is None:
            remarks.append(f"`{variable.name[:40]}` does not fit its profiles as a weight or mask, and is passed over.")
            continue
        if len(ways) > 1 and variable.grid.ndim == 1:
            by_channel = "chan" in variable.name.lower() or "freq" in variable.name.lower()
            ways.sort(key=lambda way: (Axis.CHANNEL in way) != by_channel)
            remarks.append(f"`{variable.name[:40]}` is taken to hold a value for each {ways[0][0]}.")
        companions.append(Companion(Oriented(variable.grid, ways[0]), effect))
    return companions


def _acts_on_profiles(way: Axes, axes: Axes, effect: Effect) -> bool:
    """A mask of the bins alone marks the pulse's window, and zaps nothing."""
    if Axis.BIN not in way:
        return True
    return effect not in (Effect.SCALES, Effect.OFFSETS) and (Axis.PULSE in way or Axis.CHANNEL in way)


def _sense_of_mask(variable: Variable, effect: Effect, remarks: list[str]) -> Effect | None:
    """NumPy's masks mark what is bad, and others what is good. None if the values are not true and false."""
    if variable.role is not Role.MASK:
        return effect
    values = sample(variable.grid, set(), _MASK_SAMPLE) if variable.grid.ndim else variable.values()
    if not np.isin(values, (0, 1)).all():
        return None
    if values.mean() > 0.5:
        remarks.append(
            f"`{variable.name[:40]}` is mostly true, so it is taken to keep profiles; name it `bad` if it zaps."
        )
        return Effect.KEEPS
    if values.any():
        remarks.append(f"`{variable.name[:40]}` is taken to zap profiles where it is true; name it `good` if it keeps.")
    return Effect.ZAPS
