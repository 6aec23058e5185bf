"""The commands that import other programs' files."""
