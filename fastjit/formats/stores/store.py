"""Reading fastjit's pulse store, whose layout docs/formats.md gives."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.core.arrays import DIMENSIONS, ArrayCube, lazy_data
from fastjit.formats.core.cube import Calibration, Cube, Shape, length
from fastjit.formats.core.metadata import Header, Rows
from fastjit.formats.core.observation import Observation
from fastjit.formats.core.stamps import PULSES, check_stamp
from fastjit.formats.stores.chunks import ChunkedArray, Folder
from fastjit.formats.stores.plain_zarr import dimensions_of
from fastjit.limits import check_rows
from fastjit.naming import STATES

#: The variables that hold the fields of a Calibration.
CALIBRATION = {"scale": "scale", "offset": "offset", "weight": "weight", "frequency": "row_frequency"}
_AXES = {
    "samples": DIMENSIONS,
    "scale": DIMENSIONS[:3],
    "offset": DIMENSIONS[:3],
    "weight": ("pulse", "channel"),
    "frequency": ("pulse", "channel"),
}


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


def open_store(stored: dict[str, Any], attributes: dict[str, Any], folder: Folder, name: str) -> Observation:
    check_stamp(attributes, PULSES, name)
    try:
        check_rows(name, max(stored["samples"].shape))
        if not _is_as_written(stored):
            import xarray

            options = folder.storage_options or None
            return open_store_dataset(
                xarray.open_zarr(folder.location, consolidated=False, storage_options=options), name
            )
        arrays = {key: ChunkedArray(array, folder / key, complete=True) for key, array in stored.items()}
        samples = arrays["samples"]
        shape = Shape(*samples.shape) if len(samples.shape) == 4 else Shape(samples.shape[0], 1, *samples.shape[1:])
        kept = {key: arrays[key] for key in ("samples", "scale", "offset", "weight")}
        kept |= {key: arrays[key] for key in CALIBRATION.values() if key in arrays}
        cube = StoreCube(name, shape, samples.dtype, folder, kept)
        observation = _describe(cube, attributes, lambda key: arrays[key].read(()), "frequency" in arrays)
        return _with_bins_cut(observation, samples.chunks[-1])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(name, error) from None


def _damaged(name: str, error: Exception) -> InputError:
    cause = " ".join(repr(error).split())[:200]
    return InputError(f"{name}: the store's metadata are damaged ({cause}); copy or convert it again.")


def _is_as_written(arrays: dict[str, Any]) -> bool:
    """Whether every array has its axes and their lengths as fastjit wrote them. xarray may have saved it otherwise."""
    sizes = dict(zip(dimensions_of(arrays["samples"]) or (), arrays["samples"].shape, strict=False))
    for array in arrays.values():
        own = [
            (axis, size) for axis, size in zip(dimensions_of(array) or (), array.shape, strict=False) if axis in sizes
        ]
        if own != [(axis, sizes[axis]) for axis in DIMENSIONS if axis in dict(own)]:
            return False
    return {"pulse", "channel", "bin"} <= set(sizes)


def open_store_dataset(dataset: Any, name: str = "the dataset") -> Observation:
    """A store as xarray opened it, and perhaps sliced or transposed it."""
    check_stamp(dataset.attrs, PULSES, name)
    if lacking := [key for key in ("samples", "scale", "offset", "weight") if key not in dataset]:
        raise InputError(f"{name}: it lacks the store's `{lacking[0]}`; keep all the variables.")
    if "bin" not in dataset["samples"].dims or not set(dataset["samples"].dims) <= set(DIMENSIONS):
        raise InputError(f"{name}: its samples have the dimensions {dataset['samples'].dims}; keep the store's own.")
    arrays = {
        field: _with_axes(dataset[key], _AXES[field])
        for field, key in ({"samples": "samples"} | CALIBRATION).items()
        if key in dataset
    }
    cube = ArrayCube(name, Shape(*arrays["samples"].shape), arrays["samples"].dtype, arrays, weighted=True)
    try:
        observation = _describe(cube, dataset.attrs, lambda key: np.ravel(dataset[key]), "frequency" in dataset)
    except (KeyError, TypeError) as error:
        raise _damaged(name, error) from None
    written = dataset["samples"].encoding.get("preferred_chunks", {}).get("bin", cube.shape.bins)
    return _with_bins_cut(observation, written)


def _with_axes(variable: Any, axes: tuple[str, ...]) -> Any:
    """Its values with just these axes. One from which a single index was selected has a length of 1."""
    present = [axis for axis in axes if axis in variable.dims]
    values = lazy_data(variable.transpose(*present))
    return values[tuple(slice(None) if axis in present else None for axis in axes)]


def _with_bins_cut(observation: Observation, written: int) -> Observation:
    """A chunk holds whole profiles, so one of more bins than there are shows that xarray has dropped some."""
    if written <= observation.bins:
        return observation
    kept = f"only {observation.bins} of the store's {written} bins"
    if observation.channels > 1 and (observation.header.dm or 0) != observation.header.dm_removed:
        raise InputError(
            f"{observation.name}: it has {kept}, so it cannot be dedispersed; select bins from "
            "`fastjit.open(store).to_xarray()` instead."
        )
    header = dataclasses.replace(observation.header, gate=observation.header.gate * observation.bins / written)
    rows = dataclasses.replace(observation.rows, epoch_seconds=np.full(observation.pulses, np.nan))
    remark = f"It has {kept}. They are taken to be adjacent, and give no epochs; `to_xarray()` keeps their phases."
    return dataclasses.replace(observation, header=header, rows=rows, remarks=(*observation.remarks, remark))


def _describe(
    cube: Cube, attributes: Mapping[str, Any], read: Callable[[str], NDArray[Any]], has_frequency: bool
) -> Observation:
    known = {field.name: attributes[field.name] for field in dataclasses.fields(Header) if field.name in attributes}
    known.setdefault("cut_together", None)  # version 1 did not say
    header = Header(**known)
    remarks = tuple(attributes.get("warnings", ()))
    kept = cube.shape.polarisations
    if kept < len(STATES.get(header.polarisation, ())):
        remarks += (f"It holds {kept} of the products of {header.polarisation}, which are taken to be the first.",)
        header = dataclasses.replace(header, polarisation="AABB" if kept >= header.intensity_products > 1 else "INTEN")
    names = [field.name for field in dataclasses.fields(Rows)]
    if attributes["format_version"] < 3:
        names.remove("auxiliary_dm")
    rows = Rows(*map(read, names))
    if (np.diff(rows.pulse_number) <= 0).any():
        raise InputError(f"{cube.name}: its pulse_number does not rise from row to row; sort it.")
    return Observation(cube, header, rows, read("frequency") if has_frequency else None, remarks)
