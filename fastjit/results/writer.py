"""Storing results as their declarations say."""

import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastjit.formats.core.stamps import RESULTS, new_stamp
from fastjit.formats.stores.chunks import checksum
from fastjit.results.declarations import File, InParts, Quantity, Records, Variable
from fastjit.results.estimate import Unsupported
from fastjit.results.result import Result
from fastjit.results.stored import ARRAYS, CODECS, SUMMARY, StoredResults
from fastjit.results.summary import SummaryBuilder

_CHUNK_BYTES = 4 * 2**20  # so that reading a few rows does not load a whole variable


class ResultsWriter:
    """Writes to a folder, or to memory without one.

    It spells out the Zarr metadata itself: the library takes a second over a hundred small arrays.
    """

    def __init__(self, folder: Path | None) -> None:
        self._place: Path | dict[str, bytes] = {} if folder is None else folder
        self._arrays: dict[str, dict[str, Any]] = {}
        self._coordinates: list[str] = []
        self._files = [ARRAYS, SUMMARY]
        self.seconds = 0.0  # spent in writing

    def put(self, kind: type[Result], result: Result | Unsupported) -> SummaryBuilder:
        """Write a result's arrays and files, and return its share of the summary."""
        summary = SummaryBuilder()
        for declaration, content in kind.contents(result):
            if isinstance(declaration, Quantity | Records):
                summary.add(declaration, content)
            elif content is None or isinstance(content, Unsupported):
                continue
            elif isinstance(declaration, Variable):
                self.put_variable(declaration, content)
            elif isinstance(declaration, File):
                self.put_text(declaration.name, content)
        if isinstance(result, Result):
            summary.warn(result.warnings)
        return summary

    def put_variable(self, variable: Variable, values: ArrayLike | InParts) -> None:
        array = values if isinstance(values, InParts) else _in_chunks(np.asarray(values))
        assert len(array.shape) == len(variable.dimensions), variable.name
        chunk = None
        for index, part in enumerate(array.parts()):
            if chunk is None:
                chunk = np.zeros_like(part, order="C")
            if part.size:
                chunk[: len(part)] = part
                chunk[len(part) :] = 0
                key = f"{ARRAYS}/{variable.name}/c.{index}" + ".0" * (chunk.ndim - 1)
                self._write(key, chunk.tobytes() + checksum(chunk))
        if chunk is None:  # Zarr reads a chunk that is left out as the fill value
            chunk = np.broadcast_to(np.float32(np.nan), (min(array.shape[0], 1024), *array.shape[1:]))
        self._describe(variable, array.shape, chunk)

    def put_text(self, name: str, text: str) -> None:
        self._write(name, text.encode())
        self._files.append(name)

    def finish(self, summary: dict[str, Any]) -> StoredResults:
        """Write the metadata. More text may follow, if this is then called again."""
        group = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": new_stamp(RESULTS) | {"coordinates": " ".join(self._coordinates)},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": self._arrays},
        }
        self._write(f"{ARRAYS}/zarr.json", json.dumps(group).encode())
        text = json.dumps(new_stamp(RESULTS) | summary | {"files": self._files}, indent=2, allow_nan=False)
        self._write(SUMMARY, text.encode() + b"\n")
        return StoredResults(json.loads(text), self._place)

    def _describe(self, variable: Variable, shape: tuple[int, ...], chunk: NDArray[Any]) -> None:
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [int(size) for size in shape],
            "data_type": chunk.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(n, 1) for n in chunk.shape]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"f": "NaN", "b": False}.get(chunk.dtype.kind, 0),
            "codecs": CODECS,
            "dimension_names": list(variable.dimensions),
            "attributes": {"units": variable.unit or "1", "long_name": variable.meaning},
        }
        self._arrays[variable.name] = metadata
        if variable.coordinate:
            self._coordinates.append(variable.name)
        self._write(f"{ARRAYS}/{variable.name}/zarr.json", json.dumps(metadata).encode())

    def _write(self, name: str, content: bytes) -> None:
        start = time.perf_counter()
        if isinstance(self._place, Path):
            (self._place / name).parent.mkdir(parents=True, exist_ok=True)
            (self._place / name).write_bytes(content)
        else:
            self._place[name] = content
        self.seconds += time.perf_counter() - start


def _in_chunks(array: NDArray[Any]) -> InParts:
    """In chunks of equal size, since a short last one is padded."""
    count = max(math.ceil(array.nbytes / _CHUNK_BYTES), 1)
    rows = max(math.ceil(len(array) / count), 1)
    return InParts(array.shape, lambda: (array[first : first + rows] for first in range(0, max(len(array), 1), rows)))
