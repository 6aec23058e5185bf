"""A paragraph for a paper's methods. A new sentence is a function, and an entry in `SENTENCES`."""

from collections.abc import Callable, Iterator

from jscr.faults import listing
from jscr.inference.identity import versions
from jscr.problem.formulas import FORMULA_KEYS
from jscr.results.report.material import Material, Shown
from jscr.results.report.priors import prior_texts
from jscr.results.report.references import REFERENCES
from jscr.results.rounding import readable

_MODELS = {
    "none": "a spatial count model for unmarked animals (Chandler and Royle 2013)",
    "all": "a spatial capture-recapture model (Royle et al. 2014)",
    "known": "a spatial mark-resight model with a known number of marked animals "
    "(Chandler and Royle 2013; Sollmann et al. 2013)",
    "unknown": "a spatial mark-resight model with an unknown number of marked animals "
    "(Chandler and Royle 2013; Royle et al. 2014)",
}
_OBSERVATIONS = {
    "poisson": "An animal's records at a trap were Poisson, with a rate",
    "binary": "Each occasion was scored as detected or not, with a hazard of detection",
    "bernoulli": "An animal was recorded at most once in each unit of effort, with a probability",
}


def section(material: Material) -> Shown:
    text = " ".join(sentence for write in SENTENCES for sentence in write(material))
    return {
        "text": text,
        "references": [full for cited, full in REFERENCES.items() if cited in text],
    }


def _survey(material: Material) -> Iterator[str]:
    problem, survey = material.run.problem, material.run.problem.survey
    counted = {
        "records of unmarked animals": 0 if survey.counts is None else survey.counts.sum(),
        "identified records": survey.encounters.count.sum(),
        "records of unreadable marks": 0
        if survey.unidentified is None
        else survey.unidentified.sum(),
    }
    records = _and(
        [f"{count:,.0f} {what}" for what, count in counted.items() if count] or ["no records"]
    )
    yield (
        f"We fitted {_MODELS[problem.marks]} to {records}, from {len(survey.traps):,} traps on "
        f"{len(survey.occasions):,} occasion{'s' * (len(survey.occasions) > 1)}."
    )
    if survey.individuals:
        yield f"The individually known animals numbered {len(survey.individuals):,}."
    if fixes := len(survey.fixes.xy):
        yield f"We took {fixes:,} telemetry fixes as normal about their animals' activity centres."


def _model(material: Material) -> Iterator[str]:
    problem, config = material.run.problem, material.run.problem.config
    yield (
        f"{_OBSERVATIONS[problem.observation]} that fell from {problem.baseline.baseline.name} "
        "as a half-normal function of the distance from its activity centre, with scale sigma."
    )
    area = readable(problem.space.area / problem.area_unit, 4)
    yield (
        f"The population was taken as closed, with centres spread "
        f"{'log-linearly' if problem.density else 'uniformly'} over a state space of {area} "
        f"{'km²' if config.data.units else 'square units'}, and N was bounded by data augmentation "
        f"at M = {problem.M:,} (Royle et al. 2007)."
    )
    formulas = {name: getattr(config.model, name) for name in FORMULA_KEYS}
    if given := [f"{name} {formula}" for name, formula in formulas.items() if formula]:
        yield f"Covariates entered as {_and(given)}."
    if config.model.detection_from == "marked":
        yield "Detection was estimated from the marked animals alone, as a cut (Plummer 2015)."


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
        yield "N was not identified by the data, and rests on the assumptions about sigma."
    if findings.scale_prior and findings.scale_prior.reliable:
        yield f"Reweighted to the prior psi ~ Beta(0.001, 1), N was {findings.scale_prior}."
    if curved := [each for each in findings.sensitivity if not each.flat]:
        notable = listing(each.name for each in curved if each.notable)
        found = f"the prior of {notable}" if notable else "none of the priors that are not flat"
        yield f"By power-scaling (Kallioinen et al. 2024), N was sensitive to {found}."


def _and(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


SENTENCES: tuple[Callable[[Material], Iterator[str]], ...] = (
    _survey,
    _model,
    _priors,
    _sampling,
    _checks,
)
