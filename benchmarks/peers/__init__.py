"""jscr against its peers: JAGS, stock NumPyro and the compiled textbook sampler."""
