"""What the kinds of survey share in going from a config to a checked problem. No JAX."""
