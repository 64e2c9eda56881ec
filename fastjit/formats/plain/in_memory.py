"""NumPy and Dask arrays, pandas tables and xarray's objects as observations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import is_lazy, lazy_data
from fastjit.formats.core.observation import Observation
from fastjit.formats.format import Hints
from fastjit.formats.plain.described import open_bundle
from fastjit.formats.plain.grids import MemoryGrid
from fastjit.formats.plain.table import ArrayTable
from fastjit.formats.plain.tables import read_table, without_labels
from fastjit.formats.plain.variables import Bundle, Variable, bundle_of
from fastjit.formats.plain.words import column_as_numbers
from fastjit.masks import without_masks
from fastjit.naming import Meaning, has_dimensions, meaning_of
from fastjit.units import has_unit

_ARRAY = "the array"


def open_in_memory(source: Any, hints: Hints) -> Observation:
    if hasattr(source, "data_vars"):
        variables = [_variable(name, source[name]) for name in source.variables]
        return open_bundle(bundle_of("the dataset", variables, source.attrs), hints)
    if has_dimensions(source):
        samples = _variable(source.name or "", source)
        others = tuple(_variable(name, values) for name, values in getattr(source, "coords", {}).items())
        return open_bundle(Bundle(_ARRAY, samples, others, source.attrs), hints)
    if hasattr(source, "reset_index"):
        frame = source.reset_index(allow_duplicates=True)
        return open_columns("the table", [(str(name), values.to_numpy()) for name, values in frame.items()], hints)
    if not is_lazy(source) and not isinstance(source, np.ma.MaskedArray):
        source = without_masks(source, _ARRAY)
    if source.dtype.names:
        return open_records(_ARRAY, source, hints)
    return open_bundle(without_labels(Bundle(_ARRAY, Variable(Meaning(), MemoryGrid(source))), hints), hints)


def _variable(name: Any, array: Any) -> Variable:
    values = lazy_data(array) if array.ndim > 1 else array.data
    attributes = dict(array.attrs)
    if has_unit(values):
        attributes["units"] = str(values.unit)
    if not is_lazy(values):
        values = np.asarray(values)
    return Variable.named(str(name), MemoryGrid(values), tuple(map(str, array.dims)), attributes)


def open_records(name: str, records: NDArray[Any], hints: Hints) -> Observation:
    """A structured array: a table if its fields are numbers, and otherwise a variable for each field."""
    fields = [(field, records[field]) for field in records.dtype.names or ()]
    if all(values.ndim == 1 for _, values in fields):
        return open_columns(name, fields, hints)
    return open_bundle(bundle_of(name, [Variable.named(field, MemoryGrid(values)) for field, values in fields]), hints)


def open_columns(name: str, columns: list[tuple[str, NDArray[Any]]], hints: Hints) -> Observation:
    """Named columns, which are read as a table in text is."""
    if not len(columns[0][1]):
        raise InputError(f"{name}: it holds no profiles; check how it was made.")
    headings = []
    values = []
    for heading, column in columns:
        found = column_as_numbers(column, meaning_of(heading))
        if found is None:
            raise InputError(f"{name}: its column {heading[:40]!r} holds neither numbers nor labels; drop it.")
        headings.append(found[0])
        values.append(found[1])
    table = ArrayTable(name, tuple(headings), MemoryGrid(np.stack(values, axis=1)))
    return open_bundle(read_table(table, hints), hints)
