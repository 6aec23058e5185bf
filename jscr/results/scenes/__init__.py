"""The model at one draw, in NumPy and float64: what checks and log-likelihoods are made from."""
