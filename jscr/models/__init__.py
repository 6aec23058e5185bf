"""The parts of a model, as JAX pytrees. Data are leaves, so one compilation serves many surveys."""

from jscr.models.model import Model, build_model
from jscr.models.values import Values

__all__ = ["Model", "Values", "build_model"]
