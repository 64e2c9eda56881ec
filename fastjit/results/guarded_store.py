"""A Zarr store that makes a check after every read, since xarray reads variables long after it opens them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore, WrapperStore


class GuardedStore(WrapperStore[LocalStore]):
    def __init__(self, folder: Path, check: Callable[[], None]) -> None:
        super().__init__(LocalStore(folder, read_only=True))
        self._check = check

    async def get(self, *arguments: Any, **options: Any) -> Any:
        content = await super().get(*arguments, **options)
        self._check()
        return content
