"""Leave-one-out checks: from the cavities where they can be trusted, and from refits where they cannot."""

from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import numerics
from pyinla_lite.errors import InlaError, InputError, warn
from pyinla_lite.inference.record import Progress
from pyinla_lite.posterior.pit import Cpo, pit_bounds, with_censoring
from pyinla_lite.posterior.predictive import require_predictive
from pyinla_lite.posterior.refit import affordable_refits, chosen_rows, refit

if TYPE_CHECKING:
    from pyinla_lite.posterior.fit import Fit


def _refit_rows(fit: "Fit", cpo: Cpo, rows: Array, shown: bool) -> None:
    """Refit for each of these data rows in turn. One that cannot be predicted at all gets NaN."""
    data, position = fit._model.latent.data, np.cumsum(fit._model.responses.used) - 1
    with numerics(fit._threads), closing(Progress(shown)) as progress, progress.stage("refits"):
        for row in rows:
            left = position[[row]]
            progress.tick(0)
            try:
                found = refit(fit, left)
            except InlaError:
                cpo._settle(row, np.nan, np.full(3, np.nan), True)
                continue
            low, high = found.predictive.cdf_bounds(data.obs.take(left), None)
            bounds = with_censoring(data, left, low, high, np.array([found.log_density]))
            cpo._settle(row, found.log_density, np.ravel(bounds), not found.converged)


def _pit(fit: "Fit") -> tuple[Array, ...]:
    model, rows = fit._model, fit._pointwise
    if fit._by_subject:
        low = high = fit._by_subject[1]
    else:
        with numerics(fit._threads):
            low, high = (
                values[: len(rows.log_cpo)] for values in pit_bounds(model.latent, fit._posterior, rows)
            )
    bounds = with_censoring(model.responses.data(), slice(None), low, high, rows.log_cpo)
    return tuple(map(model.by_row, bounds))


def leave_one_out(fit: "Fit") -> Cpo:
    """CPO and PIT, with the most doubtful rows refitted as far as that is cheap."""
    model, rows = fit._model, fit._pointwise

    failure = model.by_row(1.0 * (rows.doubt > 1))
    cpo = Cpo(model.by_row(rows.log_cpo.copy()), failure, partial(_pit, fit._twin()))
    doubtful = np.flatnonzero(cpo.failure > 0)
    worst = doubtful[np.argsort(-model.by_row(rows.doubt)[doubtful], kind="stable")]
    if model.follow_up is None:
        _refit_rows(fit, cpo, worst[: affordable_refits(fit)], False)
    return cpo


def warn_of_failures(fit: "Fit", cpo: Cpo) -> Cpo:
    """Say which rows cannot be trusted, and what to do."""
    failed, rows = cpo.failure > 0, fit._model.scope.rows
    if (waiting := failed & ~cpo.refitted).any():
        advice = " fit.refit_cpo() mends them." if fit._model.follow_up is None else ""
        warn(f"CPO and PIT are unreliable in {rows(waiting)}, which sway the fit too much.{advice}")
    if (lost := failed & cpo.refitted).any():
        warn(
            f"CPO and PIT are missing or unreliable in {rows(lost)}: without such a row the posterior is improper, "
            "or its fit does not converge. Firmer priors would help."
        )
    return cpo


def refit_cpo(fit: "Fit", rows: Any = None, *, progress: bool = True) -> Cpo:
    """Replace the CPO and PIT of some rows by those from a fit without each, and return the updated `fit.cpo`.

    `rows` is a mask, or labels of the data's index. The default is the rows where `failure` is 1.
    Each costs one fit, and what is done is kept if the call is interrupted.
    """
    model = fit._model
    require_predictive(model.responses.likelihood, "Refits without a subject")
    wanted = None if rows is None else chosen_rows(model, rows)
    if wanted is not None and not (wanted & model.responses.used).any():
        raise InputError("None of the chosen rows has a response, so there is nothing to leave out.")
    cpo = fit._leave_one_out
    wanted = cpo.failure > 0 if wanted is None else wanted & model.responses.used
    _refit_rows(fit, cpo, np.flatnonzero(wanted & ~cpo.refitted), progress)
    return warn_of_failures(fit, cpo)
