"""A paragraph for a paper's methods. A new sentence is a function, and an entry in `SENTENCES`."""

from collections.abc import Callable, Iterator

from jscr.faults import listing
from jscr.inference.identity import versions
from jscr.results.families import family_of
from jscr.results.report.material import Material, Shown
from jscr.results.report.priors import prior_texts
from jscr.results.report.references import REFERENCES


def section(material: Material) -> Shown:
    text = " ".join(sentence for write in SENTENCES for sentence in write(material))
    return with_references(text)


def with_references(text: str) -> Shown:
    return {
        "text": text,
        "references": [full for cited, full in REFERENCES.items() if cited in text],
    }


def _model(material: Material) -> Iterator[str]:
    problem = material.run.problem
    yield from family_of(problem).sentences()
    if problem.psi in problem.parameters:
        yield f"N was bounded by data augmentation at M = {problem.M:,} (Royle et al. 2007)."


def _priors(material: Material) -> Iterator[str]:
    problem = material.run.problem
    units = f", with lengths in {problem.config.data.units}" if problem.config.data.units else ""
    priors = "; ".join(f"{name}, {text}" for name, text in prior_texts(problem).items())
    yield f"The priors, in NumPyro's parameters{units}, were: {priors}."


def _sampling(material: Material) -> Iterator[str]:
    run, summary = material.run, material.summary
    chains, draws = run.draws["N"].shape
    steps = "NUTS (Hoffman and Gelman 2014)" if run.continuous == "nuts" else "Metropolis steps"
    yield (
        f"We sampled the posterior with jscr {versions()['jscr']}, using its {run.algorithm} "
        f"sampler and {steps}, and kept {draws:,} draws from "
        f"{f'each of {chains} chains' if chains > 1 else 'one chain'}, one in every {run.thin:,} "
        f"sweeps after a warm-up of {run.warmup_sweeps:,}."
    )
    if summary["r_hat"].notna().any():
        yield (
            f"The greatest R-hat was {summary['r_hat'].max():.3f}, and the least bulk effective "
            f"sample size {summary['ess_bulk'].min():,.0f} (Vehtari et al. 2021)."
        )
    yield "Estimates are posterior medians with central 95% intervals."


def _checks(material: Material) -> Iterator[str]:
    findings = material.findings
    if checks := findings.predictive:
        worst = min(checks, key=lambda check: check.p_value)
        yield (
            f"Of {len(checks)} posterior predictive checks (Gelman et al. 1996), the worst was of "
            f"{worst.title.lower()}, with {worst.p_text}."
        )
    if findings.correlogram and len(findings.correlogram.moran):
        yield (
            "A permutation test of the counts' spatial correlation (Moran 1950) gave "
            f"p = {findings.correlogram.p_value:.2g}."
        )
    if material.warned("N_not_identified"):
        yield "N was not identified by the data, and rests on the priors."
    if findings.scale_prior and findings.scale_prior.reliable:
        yield f"Reweighted to the prior psi ~ Beta(0.001, 1), N was {findings.scale_prior}."
    if curved := [each for each in findings.sensitivity if not each.flat]:
        notable = listing(each.name for each in curved if each.notable)
        found = f"the prior of {notable}" if notable else "none of the priors that are not flat"
        yield f"By power-scaling (Kallioinen et al. 2024), N was sensitive to {found}."


SENTENCES: tuple[Callable[[Material], Iterator[str]], ...] = (
    _model,
    _priors,
    _sampling,
    _checks,
)
