"""Measurements of speed and memory. See README.md here."""
