"""Reading the variables of results.zarr without xarray, which takes half a second to import and open them."""

import json
import math
from collections.abc import Iterator
from typing import Any

import crc32c
import numpy as np
from numpy.typing import NDArray

from fastjit.errors import InputError
from fastjit.formats.stores.chunks import CHECKSUM_BYTES
from fastjit.results.stored import ARRAYS, CODECS, StoredResults

_SLAB_BYTES = 2**20


class Variables:
    """Holds no more of a variable than a megabyte, beyond the part that is asked for."""

    def __init__(self, results: StoredResults) -> None:
        self._results = results
        try:
            with results.member(f"{ARRAYS}/zarr.json") as file:
                self._arrays = json.load(file)["consolidated_metadata"]["metadata"]
            self.shapes = {name: tuple(array["shape"]) for name, array in self._arrays.items()}
        except (OSError, ValueError, KeyError, TypeError):
            results.check_current()
            raise self._damaged("zarr.json") from None

    def read(self, name: str, step: int = 1, columns: Any = ...) -> NDArray[Any]:
        """`variable[::step, columns]`."""
        array, shape = self._arrays[name], self.shapes[name]
        chunk = tuple(array["chunk_grid"]["configuration"]["chunk_shape"])
        if array["codecs"] != CODECS or chunk[1:] != shape[1:] or not math.prod(shape):
            if math.prod(shape):  # another program has stored it anew
                return self._results.open_dataset()[name][::step].values[:, columns]
            return np.empty(shape, array["data_type"])[::step, columns]
        parts, first = [], 0
        for slab in self._slabs(name, chunk):
            parts.append(slab[-first % step : max(shape[0] - first, 0) : step, columns].copy())
            first += len(slab)
        return np.concatenate(parts)

    def _slabs(self, name: str, chunk: tuple[int, ...]) -> Iterator[NDArray[Any]]:
        array = self._arrays[name]
        dtype, separator = np.dtype(array["data_type"]), array["chunk_key_encoding"]["configuration"]["separator"]
        row_bytes = dtype.itemsize * math.prod(chunk[1:])
        most = max(_SLAB_BYTES // row_bytes, 1)
        counts = [min(most, chunk[0] - first) for first in range(0, chunk[0], most)]
        for index in range(-(-array["shape"][0] // chunk[0])):
            key = f"{name}/" + separator.join(["c", str(index), *"0" * (len(chunk) - 1)])
            try:
                with self._results.member(f"{ARRAYS}/{key}") as file:
                    total = 0
                    for count in counts:
                        total = crc32c.crc32c(data := file.read(count * row_bytes), total)
                        yield np.frombuffer(data, dtype).reshape(count, *chunk[1:])
                    if file.read() != total.to_bytes(CHECKSUM_BYTES, "little"):
                        raise self._damaged(key)
            except (FileNotFoundError, KeyError):  # in Zarr, a chunk of nothing but the fill value is left out
                yield np.broadcast_to(np.array(array["fill_value"], dtype), chunk)
            except (OSError, ValueError):
                self._results.check_current()
                raise self._damaged(key) from None

    def _damaged(self, key: str) -> InputError:
        folder = self._results.folder
        return InputError(f"{folder}: {ARRAYS}/{key} is missing or damaged; copy it again, or run analyze again.")
