"""Whether the model fits, and whether the data or the priors gave the answer."""
