"""Surveys simulated from a config's design and truth."""

from jscr.study.simulated import Simulated, simulate, simulated_problem

__all__ = ["Simulated", "simulate", "simulated_problem"]
