"""The results of an analysis: `results.zarr` and `summary.json`, in a folder or in memory."""

from __future__ import annotations

import functools
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, NDArray
from zarr.codecs import Crc32cCodec

from fastjit.errors import InputError
from fastjit.formats.result_names import VARIABLES
from fastjit.formats.stamps import RESULTS, check_stamp, new_stamp
from fastjit.formats.store_writer import consolidate

ARRAYS, SUMMARY = "results.zarr", "summary.json"


@dataclass(frozen=True, repr=False)
class Results:
    """What `analyze` found. `results["toa"]` is one variable of `dataset`."""

    summary: dict[str, Any]  #: the contents of summary.json
    _store: Any

    @functools.cached_property
    def dataset(self) -> Any:
        """The contents of results.zarr, as an xarray Dataset that loads each variable when it is used."""
        import xarray

        return xarray.open_zarr(self._store, chunks=None)

    def __getitem__(self, name: str) -> Any:
        return self.dataset[name]

    def __repr__(self) -> str:
        return f"<Results of {self.summary['input']}: {self.summary['pulses']} rows>"


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the folder that `analyze` wrote."""
    try:
        summary = json.loads((Path(folder) / SUMMARY).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder}: its {SUMMARY} cannot be read ({error}); give the -o folder of `analyze`."
        ) from None
    check_stamp(summary if isinstance(summary, dict) else {}, RESULTS, str(folder))
    return Results(summary, Path(folder).absolute() / ARRAYS)


class ResultsWriter:
    """Writes each variable whole, or row by row so that it never has to fit in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._store: Any = zarr.storage.MemoryStore() if folder is None else folder / ARRAYS
        self._group = zarr.open_group(self._store, mode="w", zarr_format=3, attributes=new_stamp(RESULTS))
        self._arrays: dict[str, Any] = {}
        self.seconds = 0.0

    def put(self, **variables: ArrayLike) -> None:
        for name, values in variables.items():
            array = np.asarray(values)
            self.put_rows(0, len(array), **{name: array})

    def put_rows(self, first: int, total: int, **variables: NDArray[Any]) -> None:
        """Write rows from `first` on, of `total` in all. The first call for a name sets its chunks."""
        start = time.perf_counter()
        for name, values in variables.items():
            if name not in self._arrays:
                self._arrays[name] = self._create(name, (total, *values.shape[1:]), values)
            if values.size:
                self._arrays[name][first : first + len(values)] = values
        self.seconds += time.perf_counter() - start

    def put_unknown(self, **shapes: tuple[int, ...]) -> None:
        """Variables that are NaN throughout, and so need no chunks."""
        for name, shape in shapes.items():
            self._create(name, shape, np.empty((min(shape[0], 1024), *shape[1:]), np.float32))

    def finish(self, summary: dict[str, Any]) -> Results:
        consolidate(self._store)
        summary = new_stamp(RESULTS) | summary | {"files": [ARRAYS, SUMMARY]}
        text = json.dumps(summary, indent=2, allow_nan=False)
        if self._folder:
            (self._folder / SUMMARY).write_text(text + "\n")
        return Results(json.loads(text), self._store)

    def _create(self, name: str, shape: tuple[int, ...], values: NDArray[Any]) -> Any:
        dimensions, units, meaning = VARIABLES[name]
        return self._group.create_array(
            name,
            shape=shape,
            chunks=tuple(max(size, 1) for size in values.shape),
            dtype=values.dtype,
            fill_value=np.nan if values.dtype.kind == "f" else 0,
            compressors=[Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=dimensions.split(),
            attributes={"units": units, "long_name": meaning},
            config={"write_empty_chunks": True},
        )
