"""The parts of a model that the kinds of survey share."""
