"""Reading fastjit's pulse store, whose layout docs/formats.md gives."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import DIMENSIONS, ArrayCube, lazy_data, open_data_array
from fastjit.formats.core.cube import Calibration, Cube, Shape, length
from fastjit.formats.core.observation import Header, Observation, Rows
from fastjit.formats.core.stamps import PULSES, check_stamp, kind_of
from fastjit.formats.stores.chunks import ChunkedArray, Folder

#: The variables that hold the fields of a Calibration.
CALIBRATION = {"scale": "scale", "offset": "offset", "weight": "weight", "frequency": "row_frequency"}


@dataclass
class StoreCube(Cube):
    name: str
    shape: Shape
    dtype: np.dtype[Any]
    folder: Folder
    arrays: dict[str, ChunkedArray]

    @property
    def slab_shape(self) -> tuple[int, int]:
        chunks = self.arrays["samples"].chunks
        return chunks[0], chunks[-2]

    def samples(self, rows: slice, polarisation: int, channels: slice) -> NDArray[Any]:
        samples = self.arrays["samples"].read(self._region(rows, polarisation, channels), f"samples{polarisation}")
        return samples.reshape(length(rows), length(channels), -1)

    def prefetch(self, rows: slice, polarisation: int, channels: slice) -> None:
        self.arrays["samples"].prefetch(self._region(rows, polarisation, channels))

    def calibration(self, rows: slice) -> Calibration:
        fields = {field: self.arrays[name].read((rows,)) for field, name in CALIBRATION.items() if name in self.arrays}
        for field in ("scale", "offset"):
            fields[field] = fields[field].reshape(length(rows), -1, self.shape.channels)
        return Calibration(**fields)

    def fingerprint(self) -> str | None:
        return self.folder.fingerprint()

    def _region(self, rows: slice, polarisation: int, channels: slice) -> tuple[slice, ...]:
        return (
            (rows, channels)
            if len(self.arrays["samples"].shape) == 3
            else (rows, slice(polarisation, polarisation + 1), channels)
        )


def open_store(group: Any, folder: Folder, name: str) -> Observation:
    check_stamp(group.attrs, PULSES, name)
    try:
        arrays = {key: ChunkedArray(array, folder / key, complete=True) for key, array in group.arrays()}
        samples = arrays["samples"]
        shape = Shape(*samples.shape) if len(samples.shape) == 4 else Shape(samples.shape[0], 1, *samples.shape[1:])
        kept = {key: arrays[key] for key in ("samples", "scale", "offset", "weight")}
        kept |= {key: arrays[key] for key in CALIBRATION.values() if key in arrays}
        cube = StoreCube(name, shape, samples.dtype, folder, kept)
        return _describe(cube, group.attrs, lambda key: arrays[key].read(()), "frequency" in arrays)
    except (KeyError, TypeError) as error:
        raise InputError(f"{name}: the store's metadata are damaged ({error!r}); copy or convert it again.") from None


def open_dataset(dataset: Any) -> Observation:
    """An xarray Dataset: a store, perhaps sliced, or anything with just one variable of profiles."""
    if kind_of(dataset.attrs) is None:
        cubes = [name for name, variable in dataset.data_vars.items() if variable.ndim > 1]
        if len(cubes) != 1:
            raise InputError(f"the dataset: {len(cubes)} variables could be profiles {cubes}; pass one of them.")
        return open_data_array(dataset[cubes[0]])
    check_stamp(dataset.attrs, PULSES, "the dataset")
    arrays = {}
    for field, name in ({"samples": "samples"} | CALIBRATION).items():
        if name in dataset:
            variable = dataset[name]
            if field in ("samples", "scale", "offset") and "polarisation" not in variable.dims:
                variable = (
                    variable.expand_dims("polarisation")
                    if variable.chunks
                    else variable.chunk().expand_dims("polarisation")
                )
            arrays[field] = lazy_data(variable.transpose(*DIMENSIONS, missing_dims="ignore"))
    cube = ArrayCube("the dataset", Shape(*arrays["samples"].shape), arrays["samples"].dtype, arrays)
    return _describe(cube, dataset.attrs, lambda key: dataset[key].to_numpy(), "frequency" in dataset)


def _describe(
    cube: Cube, attributes: Mapping[str, Any], read: Callable[[str], NDArray[Any]], has_frequency: bool
) -> Observation:
    known = {field.name: attributes[field.name] for field in dataclasses.fields(Header) if field.name in attributes}
    known.setdefault("cut_together", None)  # version 1 did not say
    header = Header(**known)
    names = [field.name for field in dataclasses.fields(Rows)]
    if attributes["format_version"] < 3:
        names.remove("auxiliary_dm")
    rows = Rows(*map(read, names))
    return Observation(
        cube, header, rows, read("frequency") if has_frequency else None, tuple(attributes.get("warnings", ()))
    )
