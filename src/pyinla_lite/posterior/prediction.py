"""`fit.predict()`: the posterior of the linear predictor at new rows, without fitting again.

At each point of θ a new row is η = aᵀx + offset + noise. x is the fitted field, whose Gaussian is rebuilt from
the stored sites. The noise belongs to nodes that the fit does not have, given those that it has.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice
from pyinla_lite._threads import chunks, numerics
from pyinla_lite.errors import InputError, some, unknown
from pyinla_lite.inference.conditional import Conditional, Moments
from pyinla_lite.inference.skewness import marginals
from pyinla_lite.likelihoods.base import Observations
from pyinla_lite.likelihoods.links import LINKS
from pyinla_lite.model.build import Model
from pyinla_lite.model.design import Design
from pyinla_lite.model.fixed import fixed_effects, linear_terms
from pyinla_lite.model.frames import as_newdata
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.model.new_terms import Rule, new_terms
from pyinla_lite.model.scope import Scope
from pyinla_lite.model.stacked_scope import StackedScope
from pyinla_lite.posterior.criteria import family_theta
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.mixture import COLUMNS, summarise

_BATCH = 2_000_000  # numbers in one block of solves
_NARROW = 40  # nodes a row, up to which their pairs can join the sparse pattern


@dataclass(frozen=True)
class NewRows:
    """New rows of the predictor, in terms of a fit's own x."""

    index: pd.Index
    model: Model
    x: Array
    offset: Array
    rules: dict[int, Rule]

    def at(self, point: Conditional) -> tuple[Design, Array]:
        """The rows' design at one point of θ, and the variance of the noise that is added to it."""
        latent, m = self.model.latent, len(self.offset)
        parts = [sparse.csr_array((m, block.size)) for block in latent.blocks]
        theta, offset, variance = latent.complete(point.theta), self.offset, np.zeros(m)
        for i, rule in self.rules.items():
            share = rule(theta, point.latent.mean)
            parts[i], offset, variance = share.weights, offset + share.shift, variance + share.variance
        return Design(
            sparse.hstack([sparse.csr_array((m, 0)), *parts], format="csr"), self.x, offset
        ), variance


def new_rows(fit: Fit, newdata: Any, exclude: Collection[str] = (), offset: Any = None) -> NewRows:
    """Code new data as the fit's were. The terms in `exclude`, and any that no f() made, count as 0."""
    model, newdata, posterior = fit._model, as_newdata(newdata), fit._posterior
    exclude, names = (
        [exclude] if isinstance(exclude, str) else list(() if exclude is None else exclude),
        [t.name for t in model.terms],
    )
    for name in exclude:
        if name not in names:
            raise unknown("term to exclude", name, names)
    scope, centre = StackedScope(model.scope, newdata), posterior.heaviest
    x, total = _covariates(fit, scope, newdata), np.zeros(len(newdata))
    for node in model.specification.formula.offsets:
        values = scope.numbers(node, "offset")
        _require_unmoved([node.label], model.scope.numbers(node)[:, None], values[: scope.n_old, None])
        total += values[scope.n_old :]
    if model.specification.offset is not None or offset is not None:
        total += _argument("offset", offset, model, scope.new)
    rules = new_terms(model, scope, exclude, model.latent.complete(centre.theta), centre.latent.mean)
    return NewRows(newdata.index, model, x, total, rules)


def _argument(name: str, given: Any, model: Model, scope: Scope) -> Array:
    """`offset`, `E` or `Ntrials` for the new rows: as given, or from the fit's column or single number."""
    source = getattr(model.specification, name) if given is None else given
    if given is None and np.ndim(source):
        raise InputError(f"The fit's {name} was an array, so predict needs {name}= for the new rows.")
    if isinstance(source, str) and source not in scope.data.columns:
        raise InputError(f"newdata has no column {source!r}, which gives {name}.")
    values = scope.numbers(1.0 if source is None else source, name, complete=False)
    wrong = np.isnan(values) if name == "offset" else ~(values >= 0)
    if wrong.any():
        raise InputError(
            f"{name} is missing{' or negative' * (name != 'offset')} in {scope.rows(wrong)} of newdata."
        )
    return values


def _require_unmoved(names: list[str], before: Array, after: Array) -> None:
    moved = (np.abs(after - before) > 1e-9 * np.abs(before).max(axis=0, initial=0.0)).any(axis=0)
    if moved.any():
        raise InputError(
            f"{some(np.array(names)[moved])} cannot be worked out for new rows: its value in one row depends on "
            "the others, or on chance. Compute it as a column before fitting."
        )


def _covariates(fit: Fit, scope: StackedScope, newdata: pd.DataFrame) -> Array:
    model = fit._model
    specification, names = model.specification, model.fixed.names
    linear = linear_terms(specification.formula, scope)
    coded = fixed_effects(specification.formula, linear, scope, specification.control_fixed)
    matrix = coded.matrix[:, [coded.names.index(name) for name in names]]
    for name, trend in (specification.trends or {}).items():
        stage = fit.first_stage[name]
        rows, means = new_rows(stage, newdata), []
        for point in stage._posterior.points:
            design = rows.at(point)[0]
            means.append(design.times(point.latent.mean) + design.offset)
        matrix[:, names.index(name)] -= np.r_[trend[model.scope.kept], stage._posterior.weights @ means]
    _require_unmoved(names, model.fixed.matrix, matrix[: scope.n_old])
    return matrix[scope.n_old :]


def _by_solves(model: LatentModel, point: Conditional, design: Design) -> tuple[Array, Array]:
    """Variance and skewness from one solve for each row, which gives its covariance with everything."""
    gaussian = model.gaussian(model.given(point.theta), point.curvature)
    third, (variance, cumulant) = point.own_skewness, np.zeros((2, len(design)))
    scale = 1 / np.sqrt(point.predictor.variance)[:, None]
    for rows in chunks(len(design), max(1, _BATCH // (model.size + len(model.observed)))):
        columns = np.concatenate([design.z[rows].T.toarray(), design.x[rows].T])
        solved = gaussian.solve(columns)
        variance[rows] = np.einsum("ij,ij->j", columns, solved)
        if third is not None:
            shared = model.observed.times(solved) * scale
            cumulant[rows] = third @ (shared * shared * shared)
    variance = np.maximum(variance, 1e-200)
    return variance, cumulant / variance**1.5


class _BySelectedInverse:
    """Variance and skewness of many sparse rows, as a fit gets them for rows with a missing response."""

    def __init__(self, model: LatentModel) -> None:
        self._fitted = self._model = model
        self._pattern = np.empty(0), np.empty(0)

    def __call__(self, point: Conditional, design: Design) -> tuple[Array, Array]:
        pattern = design.z.indptr, design.z.indices
        if all(map(np.array_equal, pattern, self._pattern)):
            design.attach(self._model.unobserved._rows.slots)
            self._model.unobserved = design
        else:
            old, seen, self._pattern = self._fitted, self._fitted.observed, pattern
            self._model = LatentModel(
                *(
                    old.blocks,
                    old.fixed_mean,
                    old.fixed_precision,
                    Design(seen.z, seen.x, seen.offset),
                    design,
                ),
                *(old.data, tuple(old.all_hypers[: old.n_family]), old.pattern.backend),
            )
        model, means = self._model, (point.latent.mean, point.predictor.mean)
        gaussian = model.gaussian(model.given(point.theta), point.curvature)
        seen_rows, third = model.observed.covariances(gaussian), point.own_skewness
        return marginals(model, gaussian, seen_rows, *means, third, dense_limit=0).unobserved[1:]


def moments(fit: Fit, rows: NewRows) -> list[Moments]:
    """The new rows' marginals at each point of θ."""
    model, found = fit._model.latent, []
    many = len(rows.index) > max(20, _BATCH / (model.size + len(model.observed)))
    by_selected_inverse = _BySelectedInverse(model)
    for point in fit._posterior.points:
        design, noise = rows.at(point)
        if many and np.diff(design.z.indptr).max() <= _NARROW:
            variance, skewness = by_selected_inverse(point, design)
        else:
            variance, skewness = _by_solves(model, point, design)
        mean = design.times(point.latent.mean) + design.offset
        found.append(Moments(mean, variance + noise, skewness * (variance / (variance + noise)) ** 1.5))
    return found


def _exposure(fit: Fit, newdata: pd.DataFrame, given: dict[str, Any]) -> Array:
    """What turns the rate or probability of each new row into its expected count."""
    model, likelihood = fit._model, fit._model.responses.likelihood
    name = next((name for name in given if name in likelihood.arguments), None)
    eta, theta = np.array([-1.0, 0.5]), family_theta(model.latent, fit._posterior.mode)
    if name is None or not np.allclose(
        likelihood.mean(Observations.of([1, 1], **{name: 3.0}), eta, theta), 3 * likelihood.link.inverse(eta)
    ):
        raise InputError(
            f"scale='count' needs a mean of E or Ntrials times the fitted value, unlike {fit.family!r}."
        )
    for other, source in given.items():
        if other != name and source is not None:
            raise InputError(f"family={fit.family!r} does not use {other}=. It takes {name}=.")
    return _argument(name, given[name], model, Scope(newdata, {}))


def predict(
    fit: Fit,
    newdata: Any,
    scale: str = "response",
    *,
    exclude: Collection[str] = (),
    offset: Any = None,
    E: Any = None,
    Ntrials: Any = None,
) -> pd.DataFrame:
    """The posterior at each row of `newdata`, which needs no response. The fit is not changed.

    `scale` is 'response' for g⁻¹(η), as in `summary_fitted_values`; 'link' for η; or 'count' for g⁻¹(η) times
    the row's E or Ntrials. The f() terms named in `exclude` are set to 0, and their columns are not needed.
    `offset`, `E` and `Ntrials` are columns or arrays; by default they are the columns that the fit used.
    """
    choice(scale, "scale", ("response", "link", "count"))
    exposures, newdata = {"E": E, "Ntrials": Ntrials}, as_newdata(newdata)
    if scale != "count" and (E is not None or Ntrials is not None):
        raise InputError("E and Ntrials apply only to scale='count'. The other scales are per unit of them.")
    link = LINKS["identity"] if scale == "link" else fit._model.responses.likelihood.link
    with numerics(fit._threads):
        factor = _exposure(fit, newdata, exposures)[:, None] if scale == "count" else 1.0
        parts = moments(fit, new_rows(fit, newdata, exclude, offset))
        return pd.DataFrame(
            factor * summarise(fit._posterior.weights, parts, link=link), newdata.index, COLUMNS
        )
