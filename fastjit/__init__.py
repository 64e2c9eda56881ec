"""fastjit: a fast single-pulse processor for measuring pulsar jitter.

The names in `__all__` are the public interface; the modules behind them are not. Each is imported when
it is first used, so that `fastjit --help` loads no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastjit.errors import InputError
from fastjit.version import __version__

if TYPE_CHECKING:
    from fastjit.analysis.profiles import autocorrelate, shift_profiles
    from fastjit.analysis.template import effective_width
    from fastjit.analysis.toa import ToaFit
    from fastjit.formats.observation import Observation
    from fastjit.formats.opening import open_observation as open
    from fastjit.formats.results import Results, open_results
    from fastjit.model.components import Component
    from fastjit.model.model import Model
    from fastjit.pipeline.analyze import analyze
    from fastjit.pipeline.convert import convert, simulate
    from fastjit.pipeline.info import info
    from fastjit.pipeline.lazy_toas import fit_toas

_HOMES = {
    "Component": "model.components",
    "Model": "model.model",
    "Observation": "formats.observation",
    "Results": "formats.results",
    "ToaFit": "analysis.toa",
    "analyze": "pipeline.analyze",
    "autocorrelate": "analysis.profiles",
    "convert": "pipeline.convert",
    "effective_width": "analysis.template",
    "fit_toas": "pipeline.lazy_toas",
    "info": "pipeline.info",
    "load_model": "formats.model_file",
    "make_template": "pipeline.templates",
    "open": "formats.opening",
    "open_results": "formats.results",
    "predict": "pipeline.predict",
    "shift_profiles": "analysis.profiles",
    "toas": "pipeline.toas",
    "simulate": "pipeline.convert",
}

__all__ = [
    "Component",
    "InputError",
    "Model",
    "Observation",
    "Results",
    "ToaFit",
    "__version__",
    "analyze",
    "autocorrelate",
    "convert",
    "effective_width",
    "fit_toas",
    "info",
    "open",
    "open_results",
    "shift_profiles",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastjit' has no attribute {name!r}")
    module = importlib.import_module(f"fastjit.{_HOMES[name]}")
    return getattr(module, "open_observation" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__
