"""fastjit: a fast single-pulse processor for measuring pulsar jitter.

The names in `__all__` are the public interface; the modules behind them are not. Each is imported when
it is first used, so that `fastjit --help` loads no numerical library.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastjit.errors import InputError
from fastjit.version import __version__

if TYPE_CHECKING:
    from fastjit import methods, theory
    from fastjit.formats.core.observation import Observation
    from fastjit.formats.model_file import load_model, model_text
    from fastjit.formats.opening import open_observation as open
    from fastjit.formats.simulated import draw_profiles
    from fastjit.jobs.analyze import analyze
    from fastjit.jobs.convert import convert, simulate
    from fastjit.jobs.export import write_csv
    from fastjit.jobs.info import info
    from fastjit.jobs.lazy_toas import fit_toas
    from fastjit.jobs.predict import predict
    from fastjit.jobs.report import write_report
    from fastjit.jobs.templates import make_template
    from fastjit.jobs.toas import Toas, toas
    from fastjit.model.components import Component
    from fastjit.model.model import Model
    from fastjit.notebook.results import Results, open_results
    from fastjit.profiles.arrays import autocorrelate, shift_profiles
    from fastjit.profiles.template import effective_width
    from fastjit.profiles.toa import ToaFit
    from fastjit.studies.correction.file import load_correction

_HOMES = {
    "Component": "model.components",
    "Model": "model.model",
    "Observation": "formats.core.observation",
    "Results": "notebook.results",
    "ToaFit": "profiles.toa",
    "Toas": "jobs.toas",
    "analyze": "jobs.analyze",
    "autocorrelate": "profiles.arrays",
    "convert": "jobs.convert",
    "draw_profiles": "formats.simulated",
    "effective_width": "profiles.template",
    "fit_toas": "jobs.lazy_toas",
    "info": "jobs.info",
    "load_correction": "studies.correction.file",
    "load_model": "formats.model_file",
    "make_template": "jobs.templates",
    "model_text": "formats.model_file",
    "open": "formats.opening",
    "open_results": "notebook.results",
    "predict": "jobs.predict",
    "shift_profiles": "profiles.arrays",
    "simulate": "jobs.convert",
    "toas": "jobs.toas",
    "write_csv": "jobs.export",
    "write_report": "jobs.report",
}

__all__ = [
    "Component",
    "InputError",
    "Model",
    "Observation",
    "Results",
    "ToaFit",
    "Toas",
    "__version__",
    "analyze",
    "autocorrelate",
    "convert",
    "draw_profiles",
    "effective_width",
    "fit_toas",
    "info",
    "load_correction",
    "load_model",
    "make_template",
    "methods",
    "model_text",
    "open",
    "open_results",
    "predict",
    "shift_profiles",
    "simulate",
    "theory",
    "toas",
    "write_csv",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in ("methods", "theory"):
        return importlib.import_module(f"fastjit.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastjit' has no attribute {name!r}")
    module = importlib.import_module(f"fastjit.{_HOMES[name]}")
    return getattr(module, "open_observation" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__
