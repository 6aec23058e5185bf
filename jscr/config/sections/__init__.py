"""The config's sections. The reference page in the docs is made from these descriptions."""

from jscr.config.sections.base import Section, key
from jscr.config.sections.model import Marking, Model
from jscr.config.sections.run import Output, Sampler
from jscr.config.sections.simulation import Study, SurveyDesign, Truth
from jscr.config.sections.survey import Data, Raster, Space

__all__ = [
    "Data",
    "Marking",
    "Model",
    "Output",
    "Raster",
    "Sampler",
    "Section",
    "Space",
    "Study",
    "SurveyDesign",
    "Truth",
    "key",
]
