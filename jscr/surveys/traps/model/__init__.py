"""The parts of a model of traps, as pytrees. Data are leaves, so surveys share a compilation."""
