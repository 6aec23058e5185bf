"""How a rate becomes records. A new model is a file here and an entry below."""

from jscr.models.observation.bernoulli import BERNOULLI
from jscr.models.observation.binary import BINARY
from jscr.models.observation.form import Observation
from jscr.models.observation.kinds import Observations
from jscr.models.observation.poisson import POISSON

OBSERVATIONS = {observation.name: observation for observation in (POISSON, BINARY, BERNOULLI)}

__all__ = ["BERNOULLI", "BINARY", "OBSERVATIONS", "POISSON", "Observation", "Observations"]
