"""Identified animals with their centres summed out: the `integrated` sampler and the likelihood."""
