"""Named arrays, as .npz files, Zarr groups, xarray and tables all hold them, and which of them is the profiles."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.plain.grids import Grid, MemoryGrid, Packing, stacked, unpacked
from fastjit.limits import MIN_BINS
from fastjit.naming import STATES, ZAPPING, Axis, Meaning, Role, meaning_of, product_name

#: Of arrays that could all be the profiles, the one with the first of these names is.
_TELLING_NAMES = ("profiles", "pulses", "data", "cube", "template", "samples")
_NEVER_PROFILES = (*ZAPPING, Role.ERROR)


@dataclass(frozen=True)
class Variable:
    meaning: Meaning
    grid: Grid
    #: The name of each axis, which variables share. Without them, axes are matched by their lengths.
    dimensions: tuple[str, ...] | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def named(
        cls,
        name: str,
        grid: Grid,
        dimensions: tuple[str, ...] | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> Variable:
        """A variable as its attributes describe it: with their units, and unpacked."""
        attributes = attributes or {}
        meaning = meaning_of(name)
        if isinstance(unit := attributes.get("units", attributes.get("unit")), str):
            meaning = dataclasses.replace(meaning, unit=unit)
        if grid.dtype.kind in "iuf":
            grid = unpacked(grid, _packing(attributes))
        return cls(meaning, grid, dimensions, attributes)

    @classmethod
    def along(cls, dimension: str, meaning: Meaning, values: NDArray[Any]) -> Variable:
        return cls(meaning, MemoryGrid(values), (dimension,))

    @property
    def name(self) -> str:
        return self.meaning.name

    @property
    def role(self) -> Role:
        return self.meaning.role

    @property
    def is_numeric(self) -> bool:
        return self.grid.dtype.kind in "biuf"

    def values(self) -> NDArray[Any]:
        return self.grid.read(self.grid.whole)


@dataclass(frozen=True)
class Bundle:
    """Profiles, and what is stored beside them."""

    name: str
    samples: Variable
    others: tuple[Variable, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


def _packing(attributes: Mapping[str, Any]) -> Packing:
    def numbers(key: str) -> list[float]:
        values = np.ravel(attributes.get(key, ()))
        return [value for value in values.tolist() if value == value] if values.dtype.kind in "iuf" else []

    scale = numbers("scale_factor") or [1.0]
    offset = numbers("add_offset") or [0.0]
    return Packing(scale[0], offset[0], tuple(numbers("_FillValue") + numbers("missing_value")))


def bundle_of(name: str, variables: list[Variable], attributes: Mapping[str, Any] | None = None) -> Bundle:
    """The variables of one file or dataset, with the profiles picked out."""
    candidates = _could_be_profiles(variables)
    if not candidates:
        raise InputError(f"{name}: none of its arrays could be profiles; save those under the name `profiles`.")
    if products := _in_state_order(candidates):
        samples, labels = _stack_products(products)
        others = [variable for variable in variables if not any(variable is product for product in products)]
        return Bundle(name, samples, (*others, labels), attributes or {})
    telling = [variable for known in _TELLING_NAMES for variable in candidates if variable.name.lower() == known]
    chosen = telling[:1] or [variable for variable in candidates if variable.role is Role.VALUE] or candidates
    if len(chosen) > 1:
        names = ", ".join(variable.name for variable in chosen)[:200]
        raise InputError(f"{name}: any of {names} could be the profiles; save them under the name `profiles`.")
    samples = chosen[0]
    others = [variable for variable in variables if variable is not samples]
    remarks = (f"Of its arrays, `{samples.name}` is taken for the profiles.",) if len(candidates) > 1 else ()
    return Bundle(name, samples, tuple(others), {**(attributes or {}), **samples.attributes}, remarks)


def _could_be_profiles(variables: list[Variable]) -> list[Variable]:
    """Those of the most dimensions, among the ones that are long enough and are not named as something else."""
    numeric = [variable for variable in variables if variable.is_numeric and variable.grid.ndim]
    long = [variable for variable in numeric if max(variable.grid.shape) >= MIN_BINS] or numeric
    fitting = [variable for variable in long if not _describes_profiles(variable)]
    fitting = fitting or [variable for variable in long if variable.dimensions != (variable.name,)] or long
    most = max((variable.grid.ndim for variable in fitting), default=0)
    return [variable for variable in fitting if variable.grid.ndim == most]


def _describes_profiles(variable: Variable) -> bool:
    if variable.role in _NEVER_PROFILES:
        return True
    if variable.grid.ndim > 1:
        return variable.role in (Role.SCALE, Role.OFFSET, Role.FREQUENCY)
    labels_axis = variable.meaning.axis is not None or variable.role in (Role.TIME, Role.INDEX)
    return labels_axis or variable.dimensions == (variable.name,)


def _in_state_order(variables: list[Variable]) -> list[Variable]:
    """The variables that are named as the products of a polarisation state, such as I, Q, U and V."""
    named = {product_name(variable.name): variable for variable in variables}
    for state in ("IQUV", "AABBCRCI", "AABB"):
        products = [named[product] for product in STATES[state] if product in named]
        layouts = {(product.grid.shape, product.dimensions) for product in products}
        if len(products) == len(STATES[state]) and len(layouts) == 1:
            return products
    return []


def _stack_products(products: list[Variable]) -> tuple[Variable, Variable]:
    first = products[0]
    dimensions = (Axis.POLARISATION.value, *(first.dimensions or ("",) * first.grid.ndim))
    samples = Variable(first.meaning, stacked([product.grid for product in products]), dimensions)
    names = np.array([product.name for product in products])
    return samples, Variable.along(dimensions[0], meaning_of(dimensions[0]), names)
