"""The same model fitted again without some of its rows. The prior stays as it is, constraints included."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, noting, some
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.inference.record import Convergence, Progress
from pyinla_lite.inference.run import approximate
from pyinla_lite.model.bounds import with_bounds
from pyinla_lite.model.build import Model
from pyinla_lite.model.data import Data
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.model.propriety import proper
from pyinla_lite.posterior.criteria import family_thetas, theta_doubt
from pyinla_lite.posterior.predictive import Predictive

if TYPE_CHECKING:
    from pyinla_lite.posterior.fit import Fit

_UNASKED_WORK = 600.0  # milliseconds of refitting that are spent without being asked for
_SMALL_WORK = 5.0  # milliseconds for one Gaussian approximation


class Refit(NamedTuple):
    """What the other rows say about those that were left out."""

    predictive: Predictive
    log_density: float  # of all the rows together
    converged: bool


def affordable_refits(fit: "Fit") -> int:
    """How many refits take about half a second, or none for a large model. Sizes decide it, not the machine."""
    work = fit._model.latent.work
    return (
        int(_UNASKED_WORK / (4 * (len(fit._posterior.points) + 3) * (work + 0.5)))
        if work < _SMALL_WORK
        else 0
    )


def chosen_rows(model: Model, rows: Any) -> Array:
    """A mask of data rows, from a mask or from labels of the data's index."""
    index, values = model.index, np.atleast_1d(np.asarray(rows))
    if values.dtype == bool:  # a Series meets the rows by label, and a mask may still have the omitted rows
        as_given = len(values) == len(index) and (
            len(index) < len(model.scope.data) or not isinstance(rows, pd.Series)
        )
        return values if as_given else model.scope.column(rows, "The mask of rows")
    labels = list(rows) if pd.api.types.is_list_like(rows) else [rows]
    strangers = [label for label in labels if label not in index]
    if strangers:
        raise InputError(
            f"The data's index has no row {some(strangers)}. Give its labels, or a mask of True and False."
        )
    return index.isin(labels)


def _without(model: Model, left: Array) -> LatentModel:
    latent = model.latent
    data, kept = latent.data, np.setdiff1d(np.arange(len(latent.data.obs)), left)
    rest = Data(data.likelihood, data.obs.take(kept), None if data.weights is None else data.weights[kept])
    seen, repairs = latent.observed.take(kept), list[str]()
    try:
        if len(kept):
            proper(latent.blocks, model.fixed, seen, data.likelihood.one_sided(rest.obs), repairs)
    except InputError as error:
        repairs.append(str(error))
    if repairs or not len(kept):
        raise InputError("the other rows leave the posterior improper")
    seen, rest = with_bounds(latent.blocks, seen, rest)
    unseen, hypers = latent.observed.take(left), tuple(latent.all_hypers[: latent.n_family])
    return LatentModel(
        latent.blocks,
        latent.fixed_mean,
        latent.fixed_precision,
        seen,
        unseen,
        rest,
        hypers,
        model.specification.backend,
    )


def refit(fit: "Fit", left: Array) -> Refit:
    """Fit without these observed rows. An `InlaError` says that there is no such fit."""
    record = Convergence()
    with noting([], quietly=True):  # the caller reports on the rows, once
        model = _without(fit._model, left)
        posterior = approximate(model, fit._settings, Progress(False), record)
    moments = Moments(*np.array([point.unobserved for point in posterior.points]).transpose(1, 0, 2))
    predictive = Predictive(
        model.data.likelihood, family_thetas(model, posterior), posterior.weights[:, None], moments
    )
    # The ratio of evidences holds in far tails, but carries the errors of two integrations over θ.
    log_density = fit._posterior.log_evidence - posterior.log_evidence
    if len(left) == 1:
        data = fit._model.latent.data
        direct, shares, reach = predictive.log_density(
            data.obs.take(left), None if data.weights is None else data.weights[left]
        )
        skewed = np.abs(posterior.weights @ moments.skewness) * (reach**3 + reach) / 6
        remoteness = max(reach[0] / 3, skewed[0] / 0.05, 4 * theta_doubt(posterior.weights, shares)[0])
        if remoteness < 1:  # not in a tail
            log_density = float(direct[0])
    return Refit(predictive, log_density, record.converged)
