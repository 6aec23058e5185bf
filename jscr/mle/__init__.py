"""Maximum likelihood, for surveys in which every animal is identified, and for observed points."""
