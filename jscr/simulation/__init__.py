"""What the kinds of survey share in simulating from a config's `[design]` and `[truth]`."""
