"""Summaries, model checks, warnings, files and the report, from a finished run."""
