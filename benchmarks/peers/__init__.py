"""jscr beside JAGS, stock NumPyro and the compiled textbook sampler."""
