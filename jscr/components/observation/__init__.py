"""How a rate becomes records. A new model is a file here and an entry below."""

from jscr.components.observation.bernoulli import BERNOULLI
from jscr.components.observation.binary import BINARY
from jscr.components.observation.poisson import POISSON

OBSERVATIONS = {observation.name: observation for observation in (POISSON, BINARY, BERNOULLI)}
