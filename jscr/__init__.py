"""Spatial capture-recapture in JAX.

Fit a model, look at its estimates, and write its report::

    result = jscr.fit("config.toml")
    result.summary()
    result.save("results")
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jscr.api.fitting import compare, fit, load, log_density
    from jscr.api.preparing import check, example, import_survey, simulate, study
    from jscr.api.refitting import sensitivity
    from jscr.components.arrays import array_namespace
    from jscr.components.detection import register_detection
    from jscr.components.detection.base import DetectionFunction
    from jscr.components.observation import register_observation
    from jscr.components.observation.base import ObservationModel
    from jscr.components.parameters import ParameterSpec
    from jscr.config import Config
    from jscr.faults import InputError
    from jscr.results.result import MLResult, Result
    from jscr.study.result import StudyResult

    __version__: str

__all__ = [
    "Config",
    "DetectionFunction",
    "InputError",
    "MLResult",
    "ObservationModel",
    "ParameterSpec",
    "Result",
    "StudyResult",
    "__version__",
    "array_namespace",
    "check",
    "compare",
    "example",
    "fit",
    "import_survey",
    "load",
    "log_density",
    "register_detection",
    "register_observation",
    "sensitivity",
    "simulate",
    "study",
]

_MODULES = {
    "log_density": "jscr.api.fitting",
    "DetectionFunction": "jscr.components.detection.base",
    "ObservationModel": "jscr.components.observation.base",
    "ParameterSpec": "jscr.components.parameters",
    "array_namespace": "jscr.components.arrays",
    "register_detection": "jscr.components.detection",
    "register_observation": "jscr.components.observation",
    "Config": "jscr.config",
    "InputError": "jscr.faults",
    "MLResult": "jscr.results.result",
    "Result": "jscr.results.result",
    "check": "jscr.api.preparing",
    "compare": "jscr.api.fitting",
    "example": "jscr.api.preparing",
    "fit": "jscr.api.fitting",
    "import_survey": "jscr.api.preparing",
    "load": "jscr.api.fitting",
    "sensitivity": "jscr.api.refitting",
    "simulate": "jscr.api.preparing",
    "study": "jscr.api.preparing",
    "StudyResult": "jscr.study.result",
}


class _LazyPackage(ModuleType):
    """Loads each public name on first use, so that `import jscr` costs nothing."""

    def __getattr__(self, name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("jscr")
        if name not in _MODULES:
            raise AttributeError(f"module 'jscr' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing a subpackage binds it here, where it would hide a function of the same name.
        if not (name in _MODULES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *__all__})


sys.modules[__name__].__class__ = _LazyPackage
