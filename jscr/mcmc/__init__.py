"""Running any sampler: warm-up, stopping, checkpoints and devices."""
