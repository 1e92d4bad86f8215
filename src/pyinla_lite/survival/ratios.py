"""Coefficients and frailties as ratios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import number
from pyinla_lite._threads import numerics
from pyinla_lite.errors import InputError, some, unknown
from pyinla_lite.likelihoods.lifetimes import Lifetime
from pyinla_lite.likelihoods.weibullsurv import Weibull
from pyinla_lite.model.baseline import NAME
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.model.random import Term
from pyinla_lite.posterior.criteria import family_theta
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.marginal import check_level
from pyinla_lite.posterior.mixture import Mixture
from pyinla_lite.survival._checks import survival_family


def _slopes(fit: Fit, family: Lifetime) -> Array:
    """The family's a and b at each point of θ."""
    return np.array(
        [family.slopes(family_theta(fit._model.latent, p.theta)) for p in fit._posterior.points]
    ).T


def _ratios(fit: Fit, factors: Array, level: float, per: Mapping[str, float] | None) -> pd.DataFrame:
    """Summaries of exp(cβ), where c is `per` times the factor of each point of θ."""
    level, names, fixed = check_level(level), fit._model.fixed.names, fit._fixed
    if not isinstance(per, Mapping | None):
        raise InputError("per must be a dict of coefficients and steps, such as {'age': 10}.")
    steps = dict.fromkeys((name for name in names if name != INTERCEPT), 1.0)
    for name, step in (per or {}).items():
        if name not in steps:
            raise unknown("coefficient", name, list(steps))
        steps[name] = number(step, f"The step of {name!r}")
        if not step:
            raise InputError(f"The step of {name!r} cannot be 0.")
    rows = []
    with numerics(1):
        for name, step in steps.items():
            one, c = fixed.take(np.array([names.index(name)])), step * factors[:, None]
            log_ratio = Mixture(
                one.weights, c * one.mean, c**2 * one.variance, np.sign(c) * one.skewness
            ).marginal(0)
            ratio = log_ratio.transform(np.exp)
            rows.append(
                [ratio.mean(), ratio.std(), np.exp(log_ratio.median()), *ratio.hpd(level), log_ratio.sf(0.0)]
            )
    columns = ["mean", "sd", "median", "hpd_low", "hpd_high", "prob_above_1"]
    return pd.DataFrame(np.reshape(rows, (-1, len(columns))), list(steps), columns)


def hazard_ratios(fit: Fit, level: float = 0.95, *, per: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Each coefficient's hazard ratio, with the shortest interval that holds `level` of its posterior.

    The ratio is e^β, or e^(αβ) in the Weibull's variant 1. `per={"age": 10}` gives it for a step of 10.
    """
    family, factors = survival_family(fit), np.ones(len(fit._posterior.points))
    if isinstance(family, Lifetime):
        if not isinstance(family, Weibull):
            raise InputError(f"Under family={fit.family!r} hazards are not proportional. Use time_ratios().")
        factors = _slopes(fit, family)[1]
    return _ratios(fit, factors, level, per)


def time_ratios(fit: Fit, level: float = 0.95, *, per: Mapping[str, float] | None = None) -> pd.DataFrame:
    """The factor by which each coefficient stretches survival times, laid out as `hazard_ratios` is."""
    family = survival_family(fit)
    if not isinstance(family, Lifetime):
        raise InputError("In a Cox model the covariates do not stretch time. Use hazard_ratios().")
    a, b = _slopes(fit, family)
    return _ratios(fit, -b / a, level, per)


def frailty_term(fit: Fit, name: str | None) -> Term:
    """The f() term with this name, or the only one."""
    survival_family(fit)
    terms = {term.name: term for term in fit._model.terms if term.name != NAME}
    if name is None and len(terms) != 1:
        raise InputError(f"Say which term: {some(terms)}." if terms else "The model has no frailty.")
    if name is not None and name not in terms:
        raise unknown("term", name, list(terms))
    return terms[name] if name else next(iter(terms.values()))


def frailties(fit: Fit, term: str | None = None) -> pd.DataFrame:
    """For each row of a term's summary: the median and 95% interval of exp(frailty), and P(frailty > 0)."""
    name = frailty_term(fit, term).name
    summary = fit.summary_random[name]
    table = np.exp(summary[["0.5quant", "0.025quant", "0.975quant"]]).rename(columns={"0.5quant": "median"})
    table.insert(0, "ID", summary["ID"])
    return table.assign(prob_positive=fit.exceedance(term=name).to_numpy())
