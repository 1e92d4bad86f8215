"""Joint draws from a posterior, with their labels; and such draws from the approximation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import whole
from pyinla_lite._seeds import generator
from pyinla_lite._threads import chunks, numerics
from pyinla_lite.errors import InputError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.smoothed import SmoothedPosterior
from pyinla_lite.inference.whitening import family_drift
from pyinla_lite.likelihoods.lifetimes import Lifetime
from pyinla_lite.linalg.root import Root
from pyinla_lite.model.build import Model
from pyinla_lite.model.design import Design
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.posterior.criteria import family_theta
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.lazy import ByName
from pyinla_lite.posterior.mixture import Mixture

_LARGEST = 1_000_000_000  # numbers in one set of draws
_BATCH = 2_000_000


class Draws:
    """Joint draws. Every table has one row for each draw, in the same order, and is made when first read."""

    def __init__(self, model: Model, theta: Array, x: Array, rng: np.random.Generator) -> None:
        self._model, self._theta, self._x = model, theta, x
        self._seed = rng.integers(2**63)  # so that new responses do not depend on what else was read

    def __len__(self) -> int:
        return len(self._x)

    def __repr__(self) -> str:
        return f"<{len(self)} draws of hyperpar, fixed, random, linear_predictor, fitted_values and response>"

    def _table(self, values: Array, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(len(self), name="draw"), columns)

    def _rows(self, design: Design) -> Array:
        with numerics(1):
            return design.times(self._x.T).T + design.offset

    def _each(self, function: Callable[[Array, Array], Array], eta: Array) -> Array:
        """Apply function(η, the family's θ) to each draw."""
        latent = self._model.latent
        with numerics(1):
            pairs = zip(np.ascontiguousarray(eta), self._theta, strict=True)
            return np.array([function(row, family_theta(latent, theta)) for row, theta in pairs])

    @cached_property
    def internal_hyperpar(self) -> pd.DataFrame:
        """The free hyperparameters, on the internal scale."""
        return self._table(self._theta, [hyper.internal_name for hyper in self._model.latent.hypers])

    @cached_property
    def hyperpar(self) -> pd.DataFrame:
        """The free hyperparameters, on the user's scale."""
        hypers, values = self._model.latent.hypers, self._theta.copy()
        for j, hyper in enumerate(hypers):
            values[:, j] = hyper.natural(values[:, j])
        return self._table(values, [hyper.name for hyper in hypers])

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The coefficients."""
        return self._table(self._x[:, self._model.latent.n_field :], self._model.fixed.names)

    @cached_property
    def random(self) -> Mapping[str, pd.DataFrame]:
        """For each f() term, a column for each row of its summary, headed by the ID."""
        model = self._model

        def table(i: int) -> pd.DataFrame:
            is_output, where = model.location(model.terms[i])
            values = self._rows(model.latent.unobserved) if is_output else self._x
            return self._table(values[:, where], pd.Index(model.terms[i].component.ids, name="ID"))

        return ByName("term", [term.name for term in model.terms], table)

    @cached_property
    def linear_predictor(self) -> pd.DataFrame:
        """η for each data row, offset included."""
        model = self._model
        values = model.by_row(self._rows(model.latent.observed), self._rows(model.latent.unobserved))
        return self._table(values, model.index)

    @cached_property
    def fitted_values(self) -> pd.DataFrame:
        """g⁻¹(η) for each data row."""
        with numerics(1):
            values = self._model.responses.likelihood.link.inverse(self.linear_predictor.to_numpy())
        return self._table(values, self._model.index)

    @cached_property
    def response(self) -> pd.DataFrame:
        """A new response for each data row; NaN where its E, Ntrials or scale is missing."""
        responses, rng = self._model.responses, np.random.default_rng(self._seed)
        known = np.isfinite(responses.obs.E + responses.obs.Ntrials + responses.obs.scale)
        obs = responses.obs.take(known)
        values = np.full((len(self), len(known)), np.nan)
        values[:, known] = self._each(
            lambda eta, theta: responses.likelihood.sample(obs, eta, theta, rng),
            self.linear_predictor.to_numpy()[:, known],
        )
        return self._table(values, self._model.index)

    @cached_property
    def log_likelihood(self) -> pd.DataFrame:
        """log p(yᵢ | ηᵢ, θ) times the row's weight; NaN in rows with no response."""
        model = self._model
        values = self._each(model.log_likelihood, self._rows(model.latent.observed))
        return self._table(model.by_row(values), model.index)


def _departures(model: LatentModel, theta: Array, centre: Array) -> Array:
    """θ less `centre`, on the scale on which x follows it in a line: a lifetime's shape itself, not its log."""
    found = theta - centre
    if isinstance(model.data.likelihood, Lifetime):
        for j in np.flatnonzero(model.free < model.n_family):
            below, at, above = model.hypers[j].natural(centre[j] + np.array([-1e-4, 0.0, 1e-4]))
            found[:, j] = (model.hypers[j].natural(theta[:, j]) - at) / (above - below) * 2e-4
    return found


def _fields(model: LatentModel, point: Conditional, theta: Array, rng: np.random.Generator) -> Array:
    """A draw of x for each row of θ, about one point: Gaussian draws, bent so that they take on the rows' skewness.

    Each row's ηᵢ is mapped to the skewness that its own likelihood gives it, and x follows by regression on ηᵢ.
    That keeps the constraints, and gives every linear combination the skewness Σᵢ cᵢρᵢ³ of the marginals.
    """
    given, design, rows = model.given(point.theta), model.observed, point.predictor
    gaussian, skewed = model.gaussian(given, point.curvature), None
    if point.own_skewness is not None:
        skewed = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1)), point.own_skewness[None])
    root, sd = Root(gaussian), np.sqrt(rows.variance)
    x = (
        point.latent.mean
        + _departures(model, theta, point.theta) @ family_drift(model, given, gaussian, rows.mean).T
    )
    for batch in chunks(len(x), max(1, _BATCH // (model.size + len(design)))):
        deviation = root.times(rng.standard_normal((root.size, batch.stop - batch.start)))
        if skewed:
            z = design.times(deviation).T / sd
            deviation += gaussian.solve(design.transposed(((skewed.at_scores(z) - z) / sd).T))
        x[batch] += deviation.T
    return x


def sample(fit: Fit, n: int = 1000, seed: Any = None) -> Draws:
    """`n` independent joint draws of hyperparameters, field, predictor and new responses. One seed fixes all.

    The hyperparameters are continuous. Each draw's field is conditional on the integration point that its
    hyperparameters were drawn about, so the draws have the marginals that the fit reports. Under
    `int_strategy="eb"` the hyperparameters stay at their mode, as they do in the field's marginals.
    """
    n, rng, latent, posterior = whole(n, "n"), generator(seed), fit._model.latent, fit._posterior
    if n * latent.size > _LARGEST:
        raise InputError(
            f"{n} draws of {latent.size} nodes would take {n * latent.size * 8e-9:.0f} GB. "
            "Take them in batches, each with its own seed."
        )
    theta, which, x = np.tile(posterior.points[0].theta, (n, 1)), np.zeros(n, int), np.empty((n, latent.size))
    with numerics(fit._threads):
        if len(posterior.points) > 1:
            theta, which = SmoothedPosterior(posterior, fit.convergence.int_strategy == "grid").draw(n, rng)
            theta = theta.clip(*latent.bounds)
        for k in np.unique(which):
            x[which == k] = _fields(latent, posterior.points[k], theta[which == k], rng)
    return Draws(fit._model, theta, x, rng)
