"""Spatial capture-recapture in JAX."""
