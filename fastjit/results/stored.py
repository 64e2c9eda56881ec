"""Stored results: `results.zarr`, `summary.json` and a few small files, in a folder or in memory."""

from __future__ import annotations

import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from fastjit.errors import InputError
from fastjit.formats.core.sources import Source
from fastjit.formats.core.stamps import RESULTS, check_stamp

ARRAYS = "results.zarr"
SUMMARY = "summary.json"
CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


@dataclass(frozen=True, repr=False)
class StoredResults:
    summary: dict[str, Any]
    place: Path | dict[str, bytes]  # a folder, or the contents of its files by their paths
    arrays: Source | None = None  # results.zarr as it was when the summary was read

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> StoredResults:
        place = Path(folder).expanduser().absolute()
        arrays = Source.watched(place / ARRAYS)
        try:
            summary = json.loads((place / SUMMARY).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder}: its {SUMMARY} cannot be read ({error}); give the -o folder of `analyze`."
            ) from None
        check_stamp(summary if isinstance(summary, dict) else {}, RESULTS, str(folder))
        return cls(summary, place, arrays)

    def check_current(self) -> None:
        """Refuse to go on if the folder now holds other results than the summary's."""
        if self.arrays and self.arrays.has_changed:
            raise InputError(
                f"{self.place}: these results have been replaced or removed since they were opened; "
                "call `fastjit.open_results` again."
            )

    @property
    def folder(self) -> Path | None:
        """Where the results are saved, or None if they are in memory."""
        return self.place if isinstance(self.place, Path) else None

    def member(self, name: str) -> IO[bytes]:
        """One of the results' files, by its path among them."""
        if isinstance(self.place, Path):
            self.check_current()
            return (self.place / name).open("rb")
        return io.BytesIO(self.place[name])

    def text(self, name: str) -> str:
        """One of the other files that the summary lists."""
        if name not in self.summary["files"] or name == ARRAYS:
            raise InputError(f"These results hold no {name}; their warnings say why.")
        try:
            with self.member(name) as file:
                return file.read().decode()
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"{self.place}: its {name} cannot be read ({error}); run analyze again.") from None

    def open_dataset(self) -> Any:
        """results.zarr as an xarray Dataset that loads each variable when it is used."""
        import xarray
        import zarr
        from zarr.core.buffer import cpu

        from fastjit.results.guarded_store import GuardedStore

        if isinstance(self.place, Path):
            self.check_current()
            return xarray.open_zarr(GuardedStore(self.place / ARRAYS, self.check_current), chunks=None)
        files: dict[str, Any] = {
            name.removeprefix(f"{ARRAYS}/"): cpu.Buffer.from_bytes(content) for name, content in self.place.items()
        }
        return xarray.open_zarr(zarr.storage.MemoryStore(files, read_only=True), chunks=None)
