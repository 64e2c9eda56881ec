"""Profiles and the variables beside them as an observation. Every plain format ends here."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import Observation, check_period_and_dm
from fastjit.formats.format import Hints
from fastjit.formats.plain.axes import MOST_USUAL_BINS, Axes, find_axes, products_along
from fastjit.formats.plain.companions import find_companions, labels_along
from fastjit.formats.plain.coordinates import Span, frequencies, in_seconds, lacks_bins, phase_span, pulse_numbers
from fastjit.formats.plain.grid_cube import Oriented, cube_of
from fastjit.formats.plain.grids import MemoryGrid
from fastjit.formats.plain.variables import Bundle, Variable
from fastjit.limits import MAX_BINS, check_channels, check_rows, check_samples
from fastjit.naming import STATES, Axis, Role, meaning_of, product_name

_HEADER_WORDS = ("source", "telescope", "frontend", "backend")
_HEADER_NUMBERS = ("reference_frequency", "channel_width", "backend_delay", "gate", "sample_time")
_EDGE_SHARE = 16  # a window's baseline is the mean of this part of it, at its lower end


def open_bundle(bundle: Bundle, hints: Hints) -> Observation:
    name = bundle.name
    grid = bundle.samples.grid
    if grid.dtype.kind not in "biuf" or not grid.ndim:
        check_samples(name, grid.shape, grid.dtype)
    if not grid.size:
        raise InputError(f"{name}: it holds no profiles; check how it was written.")
    check_rows(name, max(grid.shape))
    reading = find_axes(bundle, hints)
    axes = reading.axes
    values = Oriented(grid, axes)
    shape = values.shape
    check_samples(name, shape, grid.dtype)
    check_channels(name, shape.channels, shape.bins, shape.polarisations)

    remarks = [*bundle.remarks, *reading.remarks]
    if bundle.samples.dimensions and dict(bundle.samples.attributes) == {"units": "1"} and grid.ndim > 2:
        remarks.append("If these are the samples of a pulse store, they lack its scales and DM; give the whole store.")
    frequency = _frequency(bundle, axes, remarks)
    rows = _rows(bundle, axes, remarks)
    header = _header(bundle, frequency, remarks)
    header = dataclasses.replace(header, polarisation=_state(bundle, values, hints, remarks))
    companions = find_companions(bundle, axes, remarks)

    turn_bins = hints.template_bins and hints.template_bins / hints.template_gate
    if grid.size == shape.bins > MOST_USUAL_BINS and not hints.template_bins:
        remarks.append(f"It is taken for one profile of {shape.bins} bins; --bins cuts one long column into rows.")
    bin_labels = labels_along(bundle, axes, Axis.BIN)
    if lacks_bins(bin_labels):
        remarks.append(
            "By their labels some bins are missing, yet the rest are taken as evenly spaced; check the data."
        )
    span = phase_span(bin_labels, turn_bins)
    if span and hints.template_bins:
        placed = _as_template(name, values, span, hints, remarks)
        if placed is not values:
            values = placed
            companions = [companion for companion in companions if Axis.BIN not in companion.values.axes]
    elif span:
        header, rows = _spanning(span, header, rows, remarks)
    return Observation(cube_of(name, values, companions), header, rows, frequency, tuple(remarks))


def _frequency(bundle: Bundle, axes: Axes, remarks: list[str]) -> NDArray[np.float64] | None:
    labels = labels_along(bundle, axes, Axis.CHANNEL)
    if not labels and any(variable.role is Role.FREQUENCY for variable in bundle.others):
        remarks.append("Its frequencies are not one for each channel, and are passed over.")
    return frequencies(labels, remarks)


def _rows(bundle: Bundle, axes: Axes, remarks: list[str]) -> Rows:
    count = Oriented(bundle.samples.grid, axes).shape.rows
    labels = labels_along(bundle, axes, Axis.PULSE)
    rows = Rows.unknown(count)
    # A variable with a name of its own, such as the S/N, is no label.
    numbering = [label for label in labels if label.role is not Role.UNKNOWN or _is_coordinate(label)]
    if (numbers := pulse_numbers(bundle.name, numbering, remarks)) is not None:
        rows = dataclasses.replace(rows, pulse_number=numbers)
    for label in labels:
        if label.name in ("duration", "epoch_day", "epoch_seconds") and label.is_numeric:
            column: dict[str, Any] = {label.name: label.values().astype(np.float64).ravel()}
            rows = dataclasses.replace(rows, **column)
    for variable in _with_role(bundle, Role.PERIOD):
        period = in_seconds(variable) if variable.grid.size in (1, count) else None
        if period is not None and _is_plausible(period=period[np.isfinite(period)]):
            return dataclasses.replace(rows, period=np.broadcast_to(period, count).copy())
        remarks.append(f"`{variable.name[:40]}` is not a pulsar's period in seconds, and is passed over.")
    return rows


def _is_coordinate(variable: Variable) -> bool:
    return not variable.name or variable.dimensions == (variable.name,)


def _with_role(bundle: Bundle, role: Role) -> list[Variable]:
    """The variables of this role, and then the attributes."""
    found = [variable for variable in bundle.others if variable.role is role and variable.grid.size]
    for key, value in bundle.attributes.items():
        if meaning_of(str(key)).role is role and _is_number(value):
            found.append(Variable.named(str(key), MemoryGrid(np.asarray(value))))
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and bool(-1e100 < value < 1e100)


def _is_plausible(period: Any = (), dm: Any = ()) -> bool:
    try:
        for extreme in (min, max):
            check_period_and_dm("", extreme(period, default=None), extreme(dm, default=None))
    except InputError:
        return False
    return True


def _header(bundle: Bundle, frequency: NDArray[np.float64] | None, remarks: list[str]) -> Header:
    """Plain data come dedispersed, so a DM is only recorded."""
    attributes = bundle.attributes
    known: dict[str, Any] = {} if frequency is None else {"reference_frequency": float(frequency.mean())}
    known |= {key: attributes[key] for key in _HEADER_WORDS if isinstance(attributes.get(key), str)}
    known |= {key: float(attributes[key]) for key in _HEADER_NUMBERS if _is_number(attributes.get(key))}
    if isinstance(summed := attributes.get("summed_channels"), int) and summed > 0:
        known["summed_channels"] = summed
    known["came_dedispersed"] = "came_dedispersed" in attributes
    if not 0 < known.get("gate", 1) <= 1:
        del known["gate"]
    if not 1 < known.get("reference_frequency", 2) < 1e6:
        del known["reference_frequency"]
    for variable in _with_role(bundle, Role.DM):
        dm = np.unique(variable.values()) if variable.is_numeric else np.empty(0)
        if len(dm) == 1 and _is_plausible(dm=dm):
            return Header(**known, dm=float(dm[0]), dm_removed=float(dm[0]))
        remarks.append(f"`{variable.name[:40]}` is not one dispersion measure, and is passed over.")
    return Header(**known)


def _state(bundle: Bundle, values: Oriented, hints: Hints, remarks: list[str]) -> str:
    """What the polarisation products are: as the user says, as they are labelled, or as they look."""
    count = values.shape.polarisations
    if count == 1 or hints.polarisation is not None:
        return "INTEN"  # what the user says is applied to every format alike
    for label in labels_along(bundle, values.axes, Axis.POLARISATION):
        if not label.is_numeric:
            words = [
                word.decode("latin-1") if isinstance(word, bytes) else str(word) for word in label.values().ravel()
            ]
            names = tuple(map(product_name, words))
            if state := next((state for state, products in STATES.items() if products[:count] == names), None):
                return state
            if names[0] == "I":
                return "INTEN"  # and others that are no state's, such as L and V
            if all(names):
                raise InputError(
                    f"{bundle.name}: its products are {words}; put them in the order I, Q, U, V or AA, BB."
                )
    for key in ("polarisation", "polarization", "pol_type", "state"):
        state = str(bundle.attributes.get(key)).upper()
        if len(STATES.get(state, ())) == count:
            return state
    return guess_state(values, hints, remarks)


def guess_state(values: Oriented, hints: Hints, remarks: list[str]) -> str:
    count = values.shape.polarisations
    if count == 1:
        return "INTEN"
    state = "AABB" if count == 2 else "IQUV"
    if count == 4:
        state = products_along(values.grid, values.axes.index(Axis.POLARISATION), values.axes.index(Axis.BIN)).state
    remarks.append(
        hints.stated(f"Its {count} polarisation products are taken for {state}", "--polarisation names others")
    )
    return state


def _spanning(span: Span, header: Header, rows: Rows, remarks: list[str]) -> tuple[Header, Rows]:
    """The gate and the epochs of bins that lie at these phases."""
    if span.is_partial and not math.isclose(span.turns, header.gate, rel_tol=1e-6):
        remarks.append(f"By their phases its bins span {span.turns:.4g} turns; --gate says otherwise.")
        header = dataclasses.replace(header, gate=span.turns)
    if span.start:
        rows = dataclasses.replace(rows, epoch_seconds=rows.epoch_seconds + span.start * rows.period)
    return header, rows


def _as_template(name: str, values: Oriented, span: Span, hints: Hints, remarks: list[str]) -> Oriented:
    """A template whose bins lie at these phases, as one turn of them. With the data's bins it is used as it is."""
    if span.bins != hints.template_bins and hints.template_gate == 1:
        if span.is_partial:
            return _in_whole_turn(name, values, span, remarks)
        inner = span.bins - 1
        if abs(inner * span.width - 1) < span.width / 4 and (inner == hints.template_bins or inner.bit_count() == 1):
            remarks.append("Its last bin is at the phase of its first, and is left out.")
            return Oriented(values.grid.cropped(values.region({Axis.BIN: slice(0, inner)})), values.axes)
    if abs(span.start) > 1.25 * span.width:
        remarks.append(f"Its phases start at {span.start:.3g}, but it is not moved: it starts where the data do.")
    return values


def _in_whole_turn(name: str, values: Oriented, span: Span, remarks: list[str]) -> Oriented:
    """A template's window at its own phases, with its baseline over the rest of the turn."""
    bins = round(1 / span.width)
    if bins * values.grid.size // span.bins > MAX_BINS * 2**7:
        raise InputError(f"{name}: its phases span only {span.turns:.3g} turns; give a template of the whole turn.")
    grid = values.grid.loaded(name)
    window = values.arranged(grid.read(grid.whole)).astype(np.float64)
    edge = max(span.bins // _EDGE_SHARE, 1)
    baseline = np.minimum(window[..., :edge].mean(axis=-1), window[..., -edge:].mean(axis=-1))
    turn = np.repeat(baseline[..., None], bins, axis=-1)
    first = math.floor(span.start * bins + 0.25)  # a phase may be that of a bin's edge or of its centre
    turn[..., (first + np.arange(span.bins)) % bins] = window
    remarks.append(
        f"It covers only the phases {span.start:.3g} to {span.start + span.turns:.3g}, so it is moved there and the "
        "rest of the turn is filled with its baseline."
    )
    return Oriented(MemoryGrid(turn), tuple(Axis))
