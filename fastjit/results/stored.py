"""Stored results: `results.zarr`, `summary.json` and a few small files, in a folder or in memory."""

from __future__ import annotations

import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from fastjit.errors import InputError
from fastjit.formats.core.stamps import RESULTS, check_stamp

ARRAYS = "results.zarr"
SUMMARY = "summary.json"
CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


@dataclass(frozen=True, repr=False)
class StoredResults:
    summary: dict[str, Any]
    place: Path | dict[str, bytes]  # a folder, or the contents of its files by their paths

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> StoredResults:
        try:
            summary = json.loads((Path(folder) / SUMMARY).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder}: its {SUMMARY} cannot be read ({error}); give the -o folder of `analyze`."
            ) from None
        check_stamp(summary if isinstance(summary, dict) else {}, RESULTS, str(folder))
        return cls(summary, Path(folder).absolute())

    @property
    def folder(self) -> Path | None:
        """Where the results are saved, or None if they are in memory."""
        return self.place if isinstance(self.place, Path) else None

    def member(self, name: str) -> IO[bytes]:
        """One of the results' files, by its path among them."""
        if isinstance(self.place, Path):
            return (self.place / name).open("rb")
        return io.BytesIO(self.place[name])

    def text(self, name: str) -> str:
        """One of the other files that the summary lists."""
        if name not in self.summary["files"] or name == ARRAYS:
            raise InputError(f"These results hold no {name}; their warnings say why.")
        try:
            with self.member(name) as file:
                return file.read().decode()
        except (OSError, ValueError) as error:
            raise InputError(f"{self.place}: its {name} cannot be read ({error}); run analyze again.") from None

    def open_dataset(self) -> Any:
        """results.zarr as an xarray Dataset that loads each variable when it is used."""
        import xarray
        import zarr
        from zarr.core.buffer import cpu

        if isinstance(self.place, Path):
            return xarray.open_zarr(self.place / ARRAYS, chunks=None)
        files: dict[str, Any] = {
            name.removeprefix(f"{ARRAYS}/"): cpu.Buffer.from_bytes(content) for name, content in self.place.items()
        }
        return xarray.open_zarr(zarr.storage.MemoryStore(files, read_only=True), chunks=None)
