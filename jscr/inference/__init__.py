"""Composes the kernels into a sweep, tunes it, and runs it until the chains agree."""
