"""What the data say by themselves, and what they say against a fit."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._threads import numerics
from pyinla_lite.errors import InputError
from pyinla_lite.likelihoods.lifetimes import EVENT, columns
from pyinla_lite.model.ranks import RiskSets
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.survival._checks import groups, survival_family


def right_censored(fit: Fit) -> tuple[Array, Array, Array, Array]:
    """The entry, time, event and weight of each used row, which must all be events or right-censored."""
    survival_family(fit)
    responses = fit._model.responses
    time, event, _, entry = columns(responses.obs.take(responses.used))
    if (event > EVENT).any():
        rows = fit._model.scope.rows(np.flatnonzero(responses.used)[event > EVENT])
        raise InputError(
            f"This needs events and right censoring alone, unlike {rows}. The randomised PIT takes any censoring."
        )
    return (
        entry,
        time,
        event,
        np.ones(len(time)) if responses.weights is None else responses.weights[responses.used],
    )


def product_limit(entry: Array, time: Array, event: Array, weights: Array) -> pd.DataFrame:
    """Kaplan and Meier's estimate at 0, at each event time and at the end of follow-up."""
    sets = RiskSets(entry, time, event, weights)
    times = np.unique(np.r_[0.0, sets.steps, time.max()])
    hazard = np.minimum(sets.deaths / sets.total(weights), 1.0)
    passed = np.searchsorted(sets.steps, times, "right")
    table = {
        "survival": np.r_[1.0, np.cumprod(1 - hazard)],
        "cumulative_hazard": np.r_[0.0, np.cumsum(hazard)],
    }
    return pd.DataFrame({key: values[passed] for key, values in table.items()}, pd.Index(times, name="time"))


def kaplan_meier(fit: Fit, by: Any = None) -> pd.DataFrame:
    """The Kaplan–Meier survival and Nelson–Aalen cumulative hazard of the fit's subjects, by group and time."""
    subjects = right_censored(fit)
    member, labels = groups(by, fit._model.scope, fit._model.responses.used)
    parts = [product_limit(*(column[member == g] for column in subjects)) for g in range(len(labels))]
    return pd.concat(parts, keys=labels)


def cox_snell(fit: Fit) -> pd.DataFrame:
    """Each row's Cox–Snell residual, −log S(time) from its entry on, beside its event code.

    S is the predictive survival with the row left out, so that a frailty cannot absorb its own subject's
    residual. Under a true model these are unit exponential times, censored as the data are.
    """
    survival_family(fit)
    with numerics(1):
        residual = -np.log1p(-fit.cpo.pit)
    return pd.DataFrame(
        {"residual": residual, "event": fit._model.responses.obs.extra["event"]}, fit._model.index
    )
