"""The approximate posterior of θ as a continuous distribution, with a density and draws."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite.inference.run import Approximation

_SCORES = np.linspace(-4.0, 4.0, 161)
_FAR = 1e4


def _spacing(values: Array, sd: float) -> Array:
    """The width of each value's cell on one axis of a grid."""
    knots, member = np.unique(values, return_inverse=True)
    return np.gradient(knots)[member] if len(knots) > 1 else np.full(len(values), sd)


class SmoothedPosterior:
    """A Gaussian kernel about each integration point, with each axis then stretched to the reported marginal.

    The points carry the dependence among hyperparameters, and the marginals carry the tails.
    """

    def __init__(self, posterior: Approximation, on_grid: bool) -> None:
        self.weights = posterior.weights
        self.centres = np.array([point.theta for point in posterior.points])
        (count, d), local = self.centres.shape, np.linalg.inv(posterior.hessian)
        if on_grid:
            widths = [
                _spacing(c, sd) for c, sd in zip(self.centres.T, np.sqrt(local.diagonal()), strict=True)
            ]
            self._roots = 0.5 * np.transpose(widths)[:, :, None] * np.eye(d)
        else:
            self._roots = np.tile(np.linalg.cholesky(local) * (1.0 if count == 1 else 0.7), (count, 1, 1))
        self._inverses = np.linalg.inv(self._roots)
        self._log_heights = np.log(self.weights) - np.linalg.slogdet(self._roots)[1] - d * LOG_2PI / 2

        sds, levels = np.sqrt((self._roots**2).sum(axis=2)), special.ndtr(_SCORES)
        self._from, self._to = np.empty((2, d, len(levels)))
        for j, (x, pdf) in enumerate(posterior.marginals):
            centre, sd = self.centres[:, j], sds[:, j]
            u = np.linspace((centre - 5 * sd).min(), (centre + 5 * sd).max(), 1000)
            self._from[j] = np.interp(levels, special.ndtr((u[:, None] - centre) / sd) @ self.weights, u)
            cdf = np.r_[0.0, np.cumsum(np.diff(x) * (pdf[1:] + pdf[:-1]))]
            self._to[j] = np.interp(levels, cdf / cdf[-1], x)
        # The last few parts in 100,000 keep the kernels' own tails.
        self._from, self._to = (np.c_[t[:, 0] - _FAR, t, t[:, -1] + _FAR] for t in (self._from, self._to))
        self._log_stretch = np.log(np.diff(self._to) / np.diff(self._from))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values of θ in rows, and the integration point that each came from."""
        which = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.standard_normal((count, self.centres.shape[1], 1))
        theta = self.centres[which] + (self._roots[which] @ noise)[..., 0]
        for j, maps in enumerate(zip(self._from, self._to, strict=True)):
            theta[:, j] = np.interp(theta[:, j], *maps)
        return theta, which

    def log_density(self, theta: Array) -> float:
        """The density of `draw`."""
        u, stretch = np.empty(len(theta)), 0.0
        for j, (start, end) in enumerate(zip(self._from, self._to, strict=True)):
            if not end[0] < theta[j] < end[-1]:
                return -np.inf
            u[j] = np.interp(theta[j], end, start)
            stretch += self._log_stretch[j, np.searchsorted(end, theta[j]) - 1]
        z = (self._inverses @ (u - self.centres)[..., None])[..., 0]
        return float(np.logaddexp.reduce(self._log_heights - (z * z).sum(axis=1) / 2) - stretch)
