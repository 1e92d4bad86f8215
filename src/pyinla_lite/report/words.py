"""A model, its priors and its coefficients in words."""

import inspect

import numpy as np

from pyinla_lite.likelihoods.base import FAMILIES
from pyinla_lite.model.baseline import NAME as BASELINE
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.model.random import Term
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.priors.hyper import Hyper
from pyinla_lite.report.areas import call_of

_RESPONSES = {
    "beta": "a proportion with a beta distribution",
    "betabinomial": "a beta-binomial count of successes, which may vary more than a binomial one",
    "binomial": "a binomial count of successes",
    "coxph": "a survival time with proportional hazards (Cox's model)",
    "exponentialsurv": "a survival time with a constant hazard",
    "gamma": "a positive amount with a gamma distribution",
    "gammacount": "a gamma-count, which may vary more (α < 1) or less (α > 1) than a Poisson count",
    "gaussian": "normally distributed",
    "loglogisticsurv": "a log-logistic survival time",
    "lognormalsurv": "a log-normal survival time",
    "nbinomial": "a negative binomial count, which may vary more than a Poisson one",
    "normal": "normally distributed",
    "poisson": "a Poisson count",
    "weibullsurv": "a Weibull survival time",
}
_COMPONENTS = {
    "ar1": "an autoregression, in which each step is correlated with the one before",
    "besag": "a spatial effect that draws each area towards the mean of its neighbours (ICAR)",
    "besagproper": "a spatial effect that draws each area towards its neighbours and towards zero (proper CAR)",
    "besagproper2": "a blend of a spatial effect and independent ones (Leroux)",
    "bym": "a spatial effect plus an independent one for each area (BYM)",
    "bym2": "a spatial effect plus an independent one for each area, with Phi the spatial share of variance (BYM2)",
    "car": "a conditional autoregression over the areas",
    "exponential": "a field over places, with exponential correlation",
    "gaussian": "a field over places, with Gaussian correlation",
    "iid": "an independent effect for each level",
    "knorrheld": "an interaction of space and time (Knorr-Held)",
    "matern": "a field over places, with Matérn correlation",
    "rw1": "a curve that changes by small steps (first-order random walk)",
    "rw2": "a smooth curve (second-order random walk)",
    "rw2d": "a smooth surface on a lattice",
    "seasonal": "a seasonal pattern that changes slowly",
    "spherical": "a field over places, with spherical correlation",
}
# By the prior's class. {0}, {1} are its parameters, and {theta} is the hyperparameter's internal name.
_PRIORS = {
    "ExpressionPrior": "The user's expression in {theta}",
    "Flat": "Flat in {theta}, and so improper",
    "FunctionPrior": "The user's function of {theta}",
    "GammaShape": "Gamma with shape {0:g} and rate {1:g}",
    "LogitBeta": "Beta({0:g}, {1:g})",
    "PcCorrelationOne": "Penalised complexity: it exceeds {0:g} with probability {1:g}",
    "PcCorrelationZero": "Penalised complexity: its absolute value exceeds {0:g} with probability {1:g}",
    "PcGammaCount": "Penalised complexity with rate {0:g}, shrinking towards the Poisson (α = 1)",
    "PcMixing": "Penalised complexity: it is below {0:g} with probability {1:g}",
    "PcPrecision": "Penalised complexity: the standard deviation exceeds {0:g} with probability {1:g}",
    "PcRange": "Penalised complexity: it is below {0:.4g} with probability {1:g}",
    "PcSize": "Penalised complexity with rate {0:g}, shrinking towards no overdispersion",
    "PcWeibullShape": "Penalised complexity with rate {0:g}, shrinking towards a constant hazard (α = 1)",
    "TablePrior": "The user's table over {theta}",
}


def ratio_name(fit: Fit) -> str | None:
    """What exp(coefficient) is in this model, or None if it is no ratio of anything."""
    likelihood, family = fit._model.responses.likelihood, FAMILIES.spelling(fit.family)
    link, variant = likelihood.link.name, getattr(likelihood, "variant", 0)
    if family == "lognormalsurv":
        return "time ratio"
    if family in ("weibullsurv", "loglogisticsurv") and variant:
        return "acceleration factor"
    if family == "loglogisticsurv":
        return "survival odds ratio"
    if family in ("coxph", "weibullsurv", "exponentialsurv") or link == "cloglog":
        return "hazard ratio"
    if link == "log":
        return "rate ratio" if likelihood.discrete else "ratio" if likelihood.extra else "ratio of means"
    return "odds ratio" if link == "logit" else None


def model_sentences(fit: Fit) -> list[str]:
    """The response, the predictor and each f() term."""
    model = fit._model
    specification, used = model.specification, int(model.responses.used.sum())
    family = _RESPONSES.get(FAMILIES.spelling(fit.family), f"modelled by the family {fit.family}")
    sentences = [
        f"{specification.formula.response.label} is {family}, with the {model.responses.likelihood.link.name} link."
    ]
    if "zeroinflated" in FAMILIES.spelling(fit.family):
        sentences.append(
            "Zeros have a probability of their own. Coefficients and maps describe the count part."
        )
    roles = {
        "E": "The expected counts or exposures",
        "Ntrials": "The numbers of trials",
        "offset": "The offsets",
    }
    for key, role in {**roles, "weights": "The rows' weights", "scale": "The rows' scales"}.items():
        source = getattr(specification, key)
        if source is not None:
            sentences.append(
                f"{role} are {f'in the column {source}' if isinstance(source, str) else 'given as numbers'}."
            )
    sentences += [f"The predictor has the offset {node.label}." for node in specification.formula.offsets]
    if model.follow_up is not None and model.follow_up.by_rank:
        sentences.append("The baseline hazard is left unspecified, by the partial likelihood.")
    others = len(model.index) - used
    sentences.append(
        f"{used:,} rows were fitted" + f", and {others:,} more only predicted" * bool(others) + "."
    )
    return sentences + [_term_sentence(fit, term) for term in model.terms]


def _term_sentence(fit: Fit, term: Term) -> str:
    if term.name == BASELINE:
        return f"The log baseline hazard is constant within intervals of time, and follows the model {term.model}."
    sentence = (
        f"f({term.name}) is {_COMPONENTS.get(term.model, f'a random effect of the model {term.model}')}"
    )
    if term.graph is not None:
        sentence += f", over {term.graph.n:,} areas with {term.graph.n_edges:,} pairs of neighbours"
    sentence += "".join(f", for each {axis.column.label}" for axis in term.axes)
    call = call_of(fit, term)
    if call and len(call.args) > 1:
        sentence += f", multiplied by {call.args[1].label}"
    if call and "deconfound" in call.keywords:
        sentence += f", with deconfound={call.keywords['deconfound'].label}"
    return sentence + "."


def prior_rows(fit: Fit) -> list[tuple[str, str]]:
    """Each parameter with its prior. Coefficients that share one share a row."""
    fixed, shared = fit._model.fixed, dict[str, list[str]]()
    for name, mean, precision in zip(fixed.names, fixed.mean, fixed.precision, strict=True):
        shared.setdefault(_normal(mean, precision), []).append("Intercept" if name == INTERCEPT else name)
    rows = [
        (", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8), prior)
        for prior, names in shared.items()
    ]
    return rows + [(hyper.name, _hyper_prior(hyper)) for hyper in fit._model.latent.all_hypers]


def _normal(mean: float, precision: float) -> str:
    return f"Normal with mean {mean:g} and standard deviation {precision**-0.5:.3g}" if precision else "Flat"


def _hyper_prior(hyper: Hyper) -> str:
    if hyper.fixed:
        return f"Fixed at {float(hyper.natural(np.array(hyper.initial))):.4g}"
    kind, param, theta = type(hyper.prior).__name__, hyper.param, f"“{hyper.internal_name}”"
    if kind == "Normal" and param:
        return f"{_normal(*param)}, on {theta}"
    if kind == "LogGamma" and param:
        where = "" if hyper.natural is np.exp else f", on the exponential of {theta}"
        return f"Gamma with shape {param[0]:g} and rate {param[1]:g}{where}"
    if not isinstance(hyper.prior_name, str) and kind != "FunctionPrior":
        return f"{kind}, on {theta}"
    if kind in _PRIORS and (kind != "PcPrecision" or hyper.natural is np.exp):
        return _PRIORS[kind].format(*param, theta=theta)
    names = inspect.signature(type(hyper.prior)).parameters
    given = ", ".join(f"{name} = {value:g}" for name, value in zip(names, param, strict=False))
    return f"{hyper.prior_name}({given}), on {theta}"
