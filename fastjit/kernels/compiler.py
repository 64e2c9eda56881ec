"""The JIT options, the vector width and the cache of compiled kernels."""

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features

logger = logging.getLogger(__name__)

_CPU = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES

#: Profiles in a tile: one in each float32 lane of a vector.
LANES = 16 if "+avx512f" in _FEATURES else 8

# No fastmath, which deletes NaN checks. No reference counts, because kernels allocate nothing.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep it on disk if any folder can be written."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    shared_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder())
    try:
        with contextlib.suppress(RuntimeError):  # Numba's word for "nowhere to write"
            dispatcher._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = shared_folder
    return dispatcher


@functools.cache
def _cache_folder() -> Path:
    """A folder for this source on this CPU.

    Numba alone would miss a change to a helper in another file. With one signature to a kernel and
    one CPU to a folder, processes that race to save write the same thing, so no lock is needed.
    """
    digest = hashlib.sha256(f"{_CPU} {_FEATURES} {numba.__version__}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("fastjit")
    return Path(root) / f"kernels-{digest.hexdigest()[:16]}"


@functools.cache
def _announce_compiling() -> None:
    logger.info("Compiling the kernels for this CPU. Later runs load them from a cache.")


class _ForgivingCache(FunctionCache):
    """A cache whose damage, or a full disk, costs a compilation and never a run."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return str(signature), codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context) if self._is_ours() else None
        except Exception:
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._is_ours():
            with contextlib.suppress(OSError):
                super().save_overload(signature, compiled)

    def _is_ours(self) -> bool:
        # Where our folder is read-only, Numba picks one of its own that is not keyed on the source.
        return Path(self.cache_path).is_relative_to(_cache_folder())
