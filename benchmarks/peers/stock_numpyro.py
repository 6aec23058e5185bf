"""What a Python user would try first: NUTS within `DiscreteHMCGibbs` on z."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import NUTS, DiscreteHMCGibbs, init_to_value

from benchmarks.measures import peak_gb
from benchmarks.peers.course import Course, Lap

_WARM_UP = 150  # iterations: the fewest in which NumPyro's adaptation has all of its windows


def model(course: Course) -> None:
    sigma = numpyro.sample("sigma", dist.Uniform(0, course.sigma_max))
    lam0 = numpyro.sample("lam0", dist.Uniform(0, 5))
    psi = numpyro.sample("psi", dist.Beta(1, 1))
    listed = len(course.records)
    z = numpyro.sample("z", dist.Bernoulli(psi).expand([course.M - listed]))
    if course.model == "pixels":
        # Centres are summed out, or each would take a Gibbs step over every pixel.
        beta = numpyro.sample("beta", dist.Normal(0, 3))
        log_rates = jnp.log(lam0 * course.effort) - course.squared_distances() / (2 * sigma**2)
        undetected = jax.nn.log_softmax(beta * course.cover) - jnp.exp(log_rates).sum(1)
        seen = jax.nn.logsumexp(course.records @ log_rates.T + undetected, axis=1) + jnp.log(psi)
        numpyro.factor("records", seen.sum() + z.sum() * jax.nn.logsumexp(undetected))
        return
    # NumPyro's Gibbs kernel takes only plain numbers for the ends of a uniform.
    left, bottom, right, top = map(float, course.bounds)
    sx = numpyro.sample("sx", dist.Uniform(left, right).expand([course.M]))[:, None]
    sy = numpyro.sample("sy", dist.Uniform(bottom, top).expand([course.M]))[:, None]
    x, y = course.traps.T
    log_rates = jnp.log(lam0 * course.effort) - ((sx - x) ** 2 + (sy - y) ** 2) / (2 * sigma**2)
    rates = jnp.exp(log_rates)
    numpyro.factor("records", (course.records * log_rates[:listed] - rates[:listed]).sum())
    numpyro.sample("counts", dist.Poisson(z @ rates[listed:] + 1e-30), obs=course.counts)


def lap(course: Course, seed: int, seconds: float) -> Lap:
    """The kernel is stepped directly, as `MCMC` would step it, so that it can stop on time."""
    began = time.perf_counter()
    first: dict = {"sigma": (course.bounds[2] - course.bounds[0]) / 15, "lam0": 0.4, "psi": 0.2}
    sx, sy = course.first_centers(seed).T
    first |= {"sx": sx, "sy": sy, "beta": 0.0}
    nuts = NUTS(partial(model, course), init_strategy=init_to_value(values=first))
    kernel = DiscreteHMCGibbs(nuts, modified=True)
    state = kernel.init(jax.random.PRNGKey(seed), _WARM_UP, None, (), {})

    def advance(state: tuple) -> tuple:
        moved = kernel.sample(state, (), {})
        values = kernel.postprocess_fn((), {})(moved.z)
        values["N"] = len(course.records) + values["z"].sum()
        return moved, jnp.array([values[name] for name in course.parameters])

    step, rows = jax.jit(advance), []
    for _ in range(2):  # the first state has other types than the later ones
        state = jax.block_until_ready(step(state)[0])
    ready, cpu = time.perf_counter(), time.process_time()
    while time.perf_counter() - ready < seconds:
        state, row = step(state)
        rows.append(np.asarray(row))
    draws = dict(zip(course.parameters, np.array(rows, float)[_WARM_UP:].T, strict=True))
    spent = time.perf_counter() - ready, time.process_time() - cpu
    return Lap(draws, min(_WARM_UP / len(rows), 1), ready - began, *spent, peak_gb())
