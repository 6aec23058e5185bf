"""Simulation studies: many replicates of a design, simulated, fitted and summarized."""
