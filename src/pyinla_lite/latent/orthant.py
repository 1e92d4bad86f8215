"""The probability that a Gaussian field is at least 0 at all its sites, as a function of its range.

It is found by expectation propagation (Cunningham, Hennig and Lacoste-Julien 2011), as the posterior is.
The evidence is a ratio of two such integrals, so most of the method's error cancels, and at δ = 0 all of it.
"""

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite.errors import FitError
from pyinla_lite.likelihoods.step import tilted_step
from pyinla_lite.linalg.anderson import Anderson
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.spatial.inverse_correlation import Inverse, InverseCorrelation

_SPACING = 0.25  # of the table, in the log range
_AROUND = np.arange(-2, 4)  # the knots that one interval's polynomial passes through


def log_orthant(pattern: Pattern, inverse: Inverse) -> float:
    """log P(W ≥ 0) for W ~ N(0, R), given R⁻¹ at the entries that `pattern` was made from."""
    prior = pattern.assemble(inverse.values)
    # Sites are exp(shift·w − ½ curvature·w²). These share out one bound among the sites that move together.
    share = np.clip(pattern.multiply(prior, np.ones(pattern.n)).mean(), 1 / pattern.n, 1.0)
    curvature, shift = np.full((2, pattern.n), share) * [[1.75], [2.2]]
    anderson = Anderson()
    for _ in range(500):
        values = prior.copy()
        values[pattern.diagonal] += curvature
        factor = pattern.factorise(values)
        mean, variance = factor.solve(shift), factor.selected_inverse()[pattern.diagonal]
        log_mass, move, ratio, *_ = tilted_step(mean, variance, curvature, shift - curvature * mean)
        mismatch = np.r_[move, ratio - 1]
        if mismatch @ mismatch < 1e-6:
            volume = inverse.log_determinant - factor.log_determinant
            return float(log_mass.sum() + (volume - mean @ pattern.multiply(prior, mean)) / 2)
        change = np.array([1 / ratio - 1, (mean + move * np.sqrt(variance)) / ratio - mean]) / variance
        curvature, shift = anderson(np.array([curvature, shift]) + change, mismatch)
        curvature = np.maximum(curvature, 0.0)
    raise FitError("The probability of the skew field's bounds could not be computed.")


class OrthantTable:
    """`log_orthant` at evenly spaced log ranges, each computed when first needed, with quintics between."""

    def __init__(self, inverse: InverseCorrelation, origin: float) -> None:
        self._inverse, self._origin, self._knots = inverse, origin, dict[int, float]()

    @cached_property
    def _pattern(self) -> Pattern:
        inverse = self._inverse
        return Pattern(len(inverse.points), inverse.rows, inverse.cols, order=inverse.order)

    def _knot(self, k: int) -> float:
        if k not in self._knots:
            self._knots[k] = log_orthant(self._pattern, self._inverse(self._origin + k * _SPACING))
        return self._knots[k]

    def __call__(self, log_range: float) -> float:
        k, t = divmod((log_range - self._origin) / _SPACING, 1.0)
        weights: Array = np.linalg.solve(np.vander(_AROUND).T, np.vander([t], len(_AROUND))[0])
        return float(weights @ np.array([self._knot(int(k + j)) for j in _AROUND]))
