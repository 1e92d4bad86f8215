"""The strategy "laplace": a Laplace approximation for each marginal (Rue, Martino and Chopin 2009, §3.2.2).

For a linear combination u of the field, held s sds from its mode,

    log p(s) = log p(x(s), y | θ) − ½ log det H(s) + constant,

with x(s) the Gaussian approximation's mean given u, and H(s) the precision of the rest of the field there.
For a coefficient the determinant comes from a new factorisation. For the many nodes and rows it is
det(I + DK), with D the rows' change of curvature and K their covariance given u. It is exact among the rows
that change most (the paper's region of interest), and the others count as if they were uncorrelated.
"""

from contextlib import suppress

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks
from pyinla_lite.errors import InputError
from pyinla_lite.inference.conditional import Conditional, Moments
from pyinla_lite.inference.laplace import Laplace
from pyinla_lite.inference.strategies import STRATEGIES, corrected, laplace_from
from pyinla_lite.linalg.cholesky import NotPositiveDefinite
from pyinla_lite.model.latent_model import LatentModel

_LARGEST = 3_000_000  # marginals × observed rows
_REGION = 24  # rows
# In sds about the simplified strategy's mean.
_KNOTS = np.array([-5.0, -4.0, -3.0, -2.2, -1.4, -0.7, 0.0, 0.7, 1.4, 2.2, 3.0, 4.0, 5.0])
_FINE = np.linspace(-9, 9, 91)
_FLOOR = 60.0  # below the top of a log density


def _moments(correction: Array) -> Moments:
    """Of the densities exp(−t²/2 + correction), given at the knots in columns. Their tails are exponential."""
    from scipy.interpolate import Akima1DInterpolator

    normal = -(_KNOTS[:, None] ** 2) / 2
    values = np.nan_to_num(correction + normal, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    values = np.nan_to_num(values - values.max(axis=0)).clip(-_FLOOR, 0.0)
    inside = _FINE.clip(_KNOTS[0], _KNOTS[-1])[:, None]
    # Unlike a spline, this does not ring where a likelihood's wall makes one end plunge.
    fine = Akima1DInterpolator(_KNOTS, values - normal, method="makima")(inside[:, 0]) - inside**2 / 2
    falls = np.maximum((values[[1, -2]] - values[[0, -1]]) / (_KNOTS[1] - _KNOTS[0]), 0.5)
    fine -= np.abs(_FINE[:, None] - inside) * falls[(_FINE > 0).astype(int)]
    mass = np.exp(fine - fine.max(axis=0))
    mass /= mass.sum(axis=0)
    gap = _FINE[:, None] - _FINE @ mass
    variance = (mass * gap**2).sum(axis=0)
    return Moments(_FINE @ mass, variance, (mass * gap**3).sum(axis=0) / variance**1.5)


class _Profiles:
    """`pulls` has a row for each u: how far each η moves when u moves by one sd."""

    def __init__(self, fit: Laplace, among_rows: Array) -> None:
        self.fit, self.among_rows = fit, among_rows

    def _along(self, pulls: Array, s: Array) -> tuple[Array, Array]:
        """The log joint density less the Gaussian's, and each row's change of curvature."""
        mode, data = self.fit.mode, self.fit.model.data
        delta = (s[..., None] * pulls).reshape(-1, len(data))
        terms = data.likelihood.derivatives(data.obs, mode.eta + delta, self.fit.given.family)
        value, second = (terms[k] * (1.0 if data.weights is None else data.weights) for k in (0, 2))
        excess = (value - delta * (mode.slope - mode.curvature * delta / 2)).sum(axis=1)
        return excess.reshape(s.shape), (-second - mode.curvature).reshape(*s.shape, -1)

    def _factorised(self, node: int, change: Array) -> float:
        model = self.fit.model
        curvature = self.fit.mode.curvature + change
        for attempt in (curvature, np.abs(curvature)):
            with suppress(NotPositiveDefinite):
                gaussian = model.gaussian(self.fit.given, attempt)
                return gaussian.log_determinant + np.log(gaussian.dense_columns[node, node - model.n_field])
        return np.inf

    def _by_region(self, pulls: Array, change: Array) -> Array:
        variance = (self.among_rows.diagonal() - pulls**2).clip(0)
        # A likelihood that is not log-concave may lose more curvature than there is to lose.
        change = np.maximum(change, -np.abs(self.fit.mode.curvature))
        own = np.log1p(change * variance)
        region = np.argsort(-np.abs(own[[2, -3]]).sum(axis=0), axis=1, kind="stable")[:, :_REGION]
        near = np.take_along_axis(pulls, region, 1)
        covariance = self.among_rows[region[:, :, None], region[:, None]] - near[:, :, None] * near[:, None]
        matrices = np.take_along_axis(change, region[None], 2)[..., None] * covariance + np.eye(
            region.shape[1]
        )
        signs, exact = np.linalg.slogdet(matrices)
        within = np.where(signs > 0, exact - np.take_along_axis(own, region[None], 2).sum(axis=2), 0.0)
        return own.sum(axis=2) + within

    def marginals(self, with_rows: Array, mode: Array, guess: Moments, nodes: Array | None = None) -> Moments:
        """From each u's covariance with the rows, its mode and its simplified moments. `nodes` if coefficients."""
        sd, found = np.sqrt(np.maximum(guess.variance, 1e-200)), np.empty((3, len(mode)))
        # Where a constraint pins u, its variance is only rounding error.
        moves = guess.variance > 1e-13 * guess.variance.max(initial=0.0)
        for part in chunks(len(mode), max(1, 20_000 // with_rows.shape[1])) if len(mode) else ():
            pulls, centre = (
                (with_rows[part].T / sd[part] * moves[part]).T,
                ((guess.mean - mode) / sd * moves)[part],
            )
            s = _KNOTS[:, None] + centre
            excess, change = self._along(pulls, s)
            if nodes is None:
                volume = self._by_region(pulls, change)
            else:
                volume = np.array([list(map(self._factorised, nodes[part], at_knot)) for at_knot in change])
            found[:, part] = _moments(excess - volume / 2 + (_KNOTS[:, None] ** 2 - s**2) / 2)
            found[0, part] += centre
        return Moments(mode + sd * found[0], guess.variance * found[1], found[2])


def refuse_if_large(model: LatentModel) -> None:
    """Refuse a model that this strategy cannot take."""
    count = model.size + len(model.observed) + len(model.unobserved)
    if count * len(model.observed) > _LARGEST:
        raise InputError(
            f"strategy='laplace' goes through all {len(model.observed):,} rows for each of {count:,} marginals, and "
            f"is limited to {_LARGEST:,} such pairs. Use the default strategy, which is quicker and as a rule closer."
        )
    if model.data.bounds:
        raise InputError("strategy='laplace' cannot keep the bounds of this model. Use the default strategy.")


@STRATEGIES.register("laplace")
def nested(
    model: LatentModel, theta: Array, start: Conditional | Array | None, gradient: bool
) -> Conditional:
    """The simplified strategy's joint approximation, with every reported marginal computed afresh."""
    if model.data.likelihood.quadratic:
        return corrected(laplace_from(model, theta, start), gradient)
    fit = laplace_from(model, theta, start)
    result = corrected(fit, gradient, fit.tilt, fit.mode.third * fit.covariances.variance**1.5)
    x, other, n = fit.mode.x, model.unobserved, model.n_field
    with_rows = fit.mode.gaussian.solve(model.observed.dense_transpose)
    profiles = _Profiles(fit, model.observed.times(with_rows))
    field = profiles.marginals(with_rows[:n], x[:n], Moments(*(m[:n] for m in result.latent)))
    fixed = profiles.marginals(
        with_rows[n:], x[n:], Moments(*(m[n:] for m in result.latent)), np.arange(n, len(x))
    )
    result.reported = {
        "latent": Moments(*np.concatenate([field, fixed], axis=1)),
        "predictor": profiles.marginals(profiles.among_rows, fit.mode.eta, result.predictor),
        "unobserved": profiles.marginals(
            other.times(with_rows), other.times(x) + other.offset, result.unobserved
        ),
    }
    return result
