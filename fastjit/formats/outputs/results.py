"""The results of an analysis: `results.zarr`, `summary.json` and a few small files, in a folder or in memory."""

from __future__ import annotations

import functools
import io
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, NDArray
from zarr.core.buffer import cpu

from fastjit.errors import InputError
from fastjit.formats.core.stamps import RESULTS, check_stamp, new_stamp
from fastjit.formats.outputs.result_names import VARIABLES
from fastjit.formats.stores.chunks import checksum

ARRAYS, SUMMARY = "results.zarr", "summary.json"
CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


@dataclass(frozen=True, repr=False)
class Results:
    """What `analyze` found. `results["toa"]` is one variable of `dataset`."""

    summary: dict[str, Any]  #: the contents of summary.json
    _place: Path | dict[str, bytes]  # a folder, or the contents of its files by their paths

    @functools.cached_property
    def dataset(self) -> Any:
        """The contents of results.zarr, as an xarray Dataset that loads each variable when it is used."""
        import xarray

        if isinstance(self._place, Path):
            return xarray.open_zarr(self._place / ARRAYS, chunks=None)
        files = {name.removeprefix(f"{ARRAYS}/"): cpu.Buffer.from_bytes(data) for name, data in self._place.items()}
        return xarray.open_zarr(zarr.storage.MemoryStore(files, read_only=True), chunks=None)  # type: ignore[arg-type]

    def text(self, name: str) -> str:
        """One of the other files that `summary["files"]` lists, such as "noise.par"."""
        if name not in self.summary["files"] or name == ARRAYS:
            raise InputError(f"These results hold no {name}; their warnings say why.")
        try:
            with open_member(self, name) as file:
                return file.read().decode()
        except (OSError, ValueError) as error:
            raise InputError(f"{self._place}: its {name} cannot be read ({error}); run analyze again.") from None

    def __getitem__(self, name: str) -> Any:
        return self.dataset[name]

    def __repr__(self) -> str:
        return f"<Results of {self.summary['input']}: {self.summary['pulses']} rows>"


def folder_of(results: Results) -> Path | None:
    """Where the results are saved, or None if they are in memory."""
    return results._place if isinstance(results._place, Path) else None


def open_member(results: Results, name: str) -> IO[bytes]:
    """One of the results' files, by its path among them."""
    place = results._place
    return (place / name).open("rb") if isinstance(place, Path) else io.BytesIO(place[name])


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the folder that `analyze` wrote."""
    try:
        summary = json.loads((Path(folder) / SUMMARY).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder}: its {SUMMARY} cannot be read ({error}); give the -o folder of `analyze`."
        ) from None
    check_stamp(summary if isinstance(summary, dict) else {}, RESULTS, str(folder))
    return Results(summary, Path(folder).absolute())


class ResultsWriter:
    """Writes each variable whole, or row by row so that it never has to fit in memory.

    It spells out the Zarr metadata itself: the library takes a second over a hundred small arrays.
    """

    def __init__(self, folder: Path | None) -> None:
        self._place: Path | dict[str, bytes] = {} if folder is None else folder
        self._arrays: dict[str, dict[str, Any]] = {}
        self._files = [ARRAYS, SUMMARY]
        self.seconds = 0.0

    def put(self, **variables: ArrayLike) -> None:
        for name, values in variables.items():
            array = np.asarray(values)
            self.put_rows(0, len(array), **{name: array})

    def put_rows(self, first: int, total: int, **variables: NDArray[Any]) -> None:
        """Write rows from `first` on, of `total` in all. Every call for a name but its last gives as many rows."""
        start = time.perf_counter()
        for name, values in variables.items():
            if not first:
                self._describe(name, (total, *values.shape[1:]), values)
            if values.size:
                chunk = np.zeros(self._arrays[name]["chunk_grid"]["configuration"]["chunk_shape"], values.dtype)
                chunk[: len(values)] = values
                index, rest = divmod(first, len(chunk))
                assert not rest and chunk.dtype.name == self._arrays[name]["data_type"]
                self._write(f"{ARRAYS}/{name}/c.{index}" + ".0" * (chunk.ndim - 1), chunk.tobytes() + checksum(chunk))
        self.seconds += time.perf_counter() - start

    def put_unknown(self, **shapes: tuple[int, ...]) -> None:
        """Variables that are NaN throughout, and so need no chunks."""
        for name, shape in shapes.items():
            self._describe(name, shape, np.empty((min(shape[0], 1024), *shape[1:]), np.float32))

    def put_text(self, name: str, text: str) -> None:
        self._write(name, text.encode())
        self._files.append(name)

    def finish(self, summary: dict[str, Any]) -> Results:
        """Write the metadata. More text may follow, if this is then called again."""
        gathered = {"kind": "inline", "must_understand": False, "metadata": self._arrays}
        group = {"zarr_format": 3, "node_type": "group", "attributes": new_stamp(RESULTS)}
        self._write(f"{ARRAYS}/zarr.json", json.dumps(group | {"consolidated_metadata": gathered}).encode())
        text = json.dumps(new_stamp(RESULTS) | summary | {"files": self._files}, indent=2, allow_nan=False)
        self._write(SUMMARY, text.encode() + b"\n")
        return Results(json.loads(text), self._place)

    def _describe(self, name: str, shape: tuple[int, ...], values: NDArray[Any]) -> None:
        dimensions, units, meaning = VARIABLES[name]
        self._arrays[name] = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [int(size) for size in shape],
            "data_type": values.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(n, 1) for n in values.shape]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"f": "NaN", "b": False}.get(values.dtype.kind, 0),
            "codecs": CODECS,
            "dimension_names": dimensions.split(),
            "attributes": {"units": units, "long_name": meaning},
        }
        self._write(f"{ARRAYS}/{name}/zarr.json", json.dumps(self._arrays[name]).encode())

    def _write(self, name: str, content: bytes) -> None:
        if isinstance(self._place, Path):
            (self._place / name).parent.mkdir(parents=True, exist_ok=True)
            (self._place / name).write_bytes(content)
        else:
            self._place[name] = content
