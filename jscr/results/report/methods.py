"""The paragraph for a paper's methods, with its priors and references."""

from collections.abc import Iterator

import numpy as np

from jscr.components.parameters import base_name, dirichlet_text
from jscr.components.priors import Prior
from jscr.mcmc.identity import versions
from jscr.problem.choices import rounded
from jscr.problem.problem import Problem
from jscr.results.checks import MIN_P
from jscr.results.edge import gaps_along
from jscr.results.headline import ShownUnit
from jscr.results.report import ReportData, Section
from jscr.results.sensitivity import STRONGER, WEAKER, Reweighted
from jscr.results.shifts import ENDS
from jscr.results.summary import in_words, readable, several
from jscr.results.verdict import causes_of
from jscr.results.warnings import Mixing

_ALREADY_TOLD = ("poor_fit",)
REFERENCES = {
    "Borchers and Efford 2008": "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit "
    "maximum likelihood methods for capture-recapture studies. Biometrics 64, 377-385.",
    "Chandler and Royle 2013": "Chandler, R. B. and Royle, J. A. (2013). Spatially explicit models "
    "for inference about density in unmarked or partially marked populations. Annals of Applied "
    "Statistics 7, 936-954.",
    "Efford 2011": "Efford, M. G. (2011). Estimation of population density by spatially explicit "
    "capture-recapture analysis of data from area searches. Ecology 92, 2202-2207.",
    "Efford et al. 2009": "Efford, M. G., Borchers, D. L. and Byrom, A. E. (2009). Density "
    "estimation by spatially explicit capture-recapture: likelihood-based methods. In Modeling "
    "Demographic Processes in Marked Populations, 255-269. Springer.",
    "Gelman et al. 1996": "Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive "
    "assessment of model fitness via realized discrepancies. Statistica Sinica 6, 733-760.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research 15, 1593-1623.",
    "Jiménez et al. 2021": "Jiménez, J., Augustine, B. C., Linden, D. W., Chandler, R. B. and "
    "Royle, J. A. (2021). Spatial capture-recapture with random thinning for unidentified "
    "encounters. Ecology and Evolution 11, 1187-1198.",
    "Kallioinen et al. 2024": "Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. "
    "(2024). Detecting and diagnosing prior and likelihood sensitivity with power-scaling. "
    "Statistics and Computing 34, 57.",
    "Moran 1950": "Moran, P. A. P. (1950). Notes on continuous stochastic phenomena. Biometrika "
    "37, 17-23.",
    "Pledger 2000": "Pledger, S. (2000). Unified maximum likelihood estimates for closed "
    "capture-recapture models using mixtures. Biometrics 56, 434-442.",
    "Plummer 2015": "Plummer, M. (2015). Cuts in Bayesian graphical models. Statistics and "
    "Computing 25, 37-43.",
    "Royle et al. 2007": "Royle, J. A., Dorazio, R. M. and Link, W. A. (2007). Analysis of "
    "multinomial models with unknown index using data augmentation. Journal of Computational and "
    "Graphical Statistics 16, 67-85.",
    "Royle et al. 2014": "Royle, J. A., Chandler, R. B., Sollmann, R. and Gardner, B. (2014). "
    "Spatial Capture-Recapture. Academic Press.",
    "Solin and Särkkä 2020": "Solin, A. and Särkkä, S. (2020). Hilbert space methods for "
    "reduced-rank Gaussian process regression. Statistics and Computing 30, 419-446.",
    "Sollmann et al. 2013": "Sollmann, R., Gardner, B., Parsons, A. W., Stocking, J. J., "
    "McClintock, B. T., Simons, T. R., Pollock, K. H. and O'Connell, A. F. (2013). A spatial "
    "mark-resight model augmented with telemetry data. Ecology 94, 553-559.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16, 667-718.",
    "Whittington et al. 2018": "Whittington, J., Hebblewhite, M. and Chandler, R. B. (2018). "
    "Generalized spatial mark-resight models with an application to grizzly bears. Journal of "
    "Applied Ecology 55, 157-168.",
}


def methods_section(data: ReportData) -> Section:
    how = [*_priors(data), *_sampling(data), *_checks(data)] if data.run else _maximizing(data)
    text = " ".join([*data.checks.sentences(), *_edge(data), *how, *_reporting(data)])
    references = [full for cited, full in REFERENCES.items() if cited in text]
    lacking = [f"{what} ([data] {key})" for key, what in data.checks.unknown_facts().items()]
    return {"text": text, "references": references, "lacking": lacking and in_words(lacking)}


def _unit(data: ReportData) -> str:
    return data.problem.config.data.units or "units"


def _edge(data: ReportData) -> Iterator[str]:
    """The buffer as it was given, or as it turns out."""
    problem, keys = data.problem, data.problem.config.space
    if problem.space is None or data.checks.movement is None:
        return
    unit, sites = _unit(data), data.checks.site_words
    if keys.buffer is not None:
        around = f"the nearest of the {sites}" if keys.clip else f"the bounding box of the {sites}"
        yield f"The state space reached {readable(keys.buffer)} {unit} beyond {around}."
        return
    spaces = ((x.space.geometry, x.survey.shapes) for x in problem.parts if x.space)
    gaps = np.concatenate([gaps_along(*own) for own in spaces])
    near, far = (readable(rounded(end, 2)) for end in (gaps.min(), gaps.max()))
    shape = "a rectangle" if problem.space.kind == "rectangle" else "a habitat polygon"
    if size := problem.space.pixel_size:
        at = " (with centres at their middles)" * problem.space.categorical
        shape = f"a mask of pixels {readable(size)} {unit} wide{at}"
    real = ", and was taken as the real limit of the habitat" * keys.real_edge
    yield (
        f"The state space was {shape}, whose edge lay about {near} to {far} {unit} from the "
        f"nearest of the {sites}{real}."
    )


def _maximizing(data: ReportData) -> Iterator[str]:
    how = ""
    if nodes := data.maximum["nodes"]:
        summed = f"the centres summed over {nodes:,} points"
        how = f", with N Poisson and {summed} (Borchers and Efford 2008),"
    yield f"We maximized the likelihood{how} with jscr {versions()['jscr']}."
    if fixed := [
        f"{x} at {y}"
        for x, y in data.problem.config.priors.items()
        if Prior.parse(y).fixed is not None
    ]:
        yield f"We fixed {in_words(fixed)}."
    yield "Intervals are Wald's, at 95%, on the scale of each parameter's link."


def _reporting(data: ReportData) -> Iterator[str]:
    if data.problem.space:
        unit = ShownUnit.of(data.problem.config).words
        what = (
            "realized density, N over the area of the state space"
            if data.run
            else "expected density"
        )
        yield f"D is {what}, in animals {unit}."
    others = (x for x in data.warnings if x.severity != "minor" and x.code not in _ALREADY_TOLD)
    if caveats := list(others):
        yield f"The checks in jscr warned of the following: {causes_of(caveats)}."


def _priors(data: ReportData) -> Iterator[str]:
    problem, bound = data.problem, bound_text(data.problem)
    if problem.D0:
        yield (
            "N was Poisson, with the integral of the density surface over the state space as its "
            f"mean and D0 as that surface's intercept, and was cut off at M = {bound}."
        )
    elif problem.is_augmented:
        yield f"N was bounded by data augmentation at M = {bound} (Royle et al. 2007)."
    if problem.marks == "unknown":
        yield f"The number marked was bounded at {problem.parts[0].marked_slots:,}."
    units = f", with lengths in {problem.config.data.units}" if problem.config.data.units else ""
    priors = "; ".join(f"{name}, {text}" for name, text in prior_texts(problem).items())
    yield f"The priors, in NumPyro's parameters{units}, were: {priors}."
    for key, ends in problem.config.priors.items():
        if base_name(key) == "home_range":
            yield (
                f"That of {key.replace('home_range', 'sigma', 1)} was set so that the area holding "
                f"95% of an animal's activity lay between {ends[0]} and {ends[1]} with "
                "probability 0.95."
            )


def bound_text(problem: Problem) -> str:
    least, most = (end(part.M for part in problem.parts) for end in (min, max))
    return f"{least:,}" + f" to {most:,}" * (most > least) + " a session" * bool(problem.sessions)


def _sampling(data: ReportData) -> Iterator[str]:
    run, mixing = data.run, Mixing.of(data.summary, data.problem)
    assert run is not None
    each = f"each of {len(run.sizes)} chains" if len(run.sizes) > 1 else "one chain"
    thinned = f", keeping one in every {run.thin:,} sweeps" * (run.thin > 1)
    draws = run.sizes.shape[1]
    steps = "NUTS (Hoffman and Gelman 2014)" if run.continuous == "nuts" else "Metropolis steps"
    yield (
        f"We sampled the posterior with jscr {versions()['jscr']}, using its {run.algorithm} "
        f"sampler and {steps}. After a warm-up of {several(run.warmup_sweeps, 'sweep')}, we took "
        f"{draws:,} draws from {each}{thinned}."
    )
    if grid := run.grid:
        where = (
            f"{grid.nodes:,} pixels"
            if grid.step is None
            else f"a grid of {grid.nodes:,} nodes, {readable(grid.step, 3)} {_unit(data)} apart"
        )
        yield (
            f"The activity centres were summed over {where} (Borchers and Efford 2008), and they "
            "and N were then drawn given the parameters."
        )
        if grid.shift is not None:
            yield f"Halving that step moved no posterior mean by over {grid.shift:.2g} of its sd."
    if len(mixing.r_hat):
        yield (
            f"The greatest R-hat was {mixing.r_hat.max():.3f}, and the least bulk effective "
            f"sample size {mixing.ess.min():,.0f} (Vehtari et al. 2021)."
        )
    yield "Estimates are posterior medians with central 95% intervals."


def _checks(data: ReportData) -> Iterator[str]:
    findings, size = data.findings, "the sum of N" if data.problem.sessions else "N"
    assert findings is not None
    assert data.run is not None
    if checks := findings.predictive:
        failed = [check.title.lower() for check in checks if check.fails]
        outcome = f"failed {len(failed)}, at p < {MIN_P} ({'; '.join(failed)})"
        if not failed:
            outcome = f"failed none (at worst, {min(checks, key=lambda x: x.p_value).p_text})"
        count = several(len(checks), "posterior predictive check")
        yield f"Of {count} (Gelman et al. 1996), the model {outcome}."
    if findings.correlogram and len(findings.correlogram.moran):
        yield (
            "A permutation test of the counts' spatial correlation (Moran 1950) gave "
            f"p = {findings.correlogram.p_value:.2g}."
        )
    if findings.scale_prior and findings.scale_prior.reliable:
        fitted = Reweighted(np.quantile(data.run.sizes, ENDS), True)
        yield (
            f"Reweighting to the 1/N prior, psi ~ Beta(0.001, 1), took {size} from {fitted} to "
            f"{findings.scale_prior}."
        )
    if curved := [each for each in findings.sensitivity if not each.flat]:
        most = max(curved, key=lambda x: abs(x.weaker.quantiles[1] - x.stronger.quantiles[1]))
        outcome = f"moved most with that of {most.name}, to {most.weaker} and {most.stronger}"
        if most.weaker.quantiles[1] == most.stronger.quantiles[1]:
            outcome = "kept its median"
        yield (
            f"When each prior in turn was raised to the powers {WEAKER} and {STRONGER} (Kallioinen "
            f"et al. 2024), {size} {outcome}."
        )


def prior_texts(problem: Problem) -> dict[str, str]:
    """Each prior as it was given: once for a vector whose entries share it."""
    texts: dict[str, str] = {}
    for parameter in problem.parameters:
        own = dict(zip(parameter.names, map(prior_text, parameter.priors), strict=True))
        shared = len(own) > 1 and len(set(own.values())) == 1
        texts |= {f"each {parameter.name}": prior_text(parameter.priors[0])} if shared else own
        if parameter.is_coupled:
            texts[f"{parameter.name} jointly"] = f"truncated to {parameter.order_text}"
    return texts | {f"share[{f.name}]": dirichlet_text(f) for f in problem.classes.factors}


def prior_text(prior: Prior) -> str:
    return str(prior) if prior.fixed is None else f"fixed at {prior}"
