"""Marginals of the latent field: mixtures over θ of skewed densities.

Each part is the shifted log-normal with the part's mean, variance and skewness:
X = mean + sd · expm1(σZ − σ²/2)/w, with Z standard normal, w² = expm1(σ²) and skewness w³ + 3w.
Unlike a skew-normal it has closed-form quantiles, and no low ceiling on skewness.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._quadrature import gauss_hermite
from pyinla_lite._threads import chunks, thread_map
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.likelihoods.links import LINKS, Link
from pyinla_lite.posterior.marginal import Marginal

COLUMNS = ["mean", "sd", "0.025quant", "0.5quant", "0.975quant", "mode"]
_PROBABILITIES = np.array([0.025, 0.5, 0.975])
_MAX_SKEWNESS = 2.0
_EXACT_LIMIT = 4_000  # parts × marginals, up to which no mixture is collapsed


def stacked(parts: Sequence[Moments], which: Array | slice = slice(None)) -> Moments:
    """Some of each point's marginals, with shape (K, n)."""
    return Moments(*(np.array([part[i][which] for part in parts]) for i in range(3)))


def log_normal_spread(skewness: Array) -> Array:
    """The w for which w³ + 3w is this skewness. It is kept off 0, because it divides."""
    w = 2 * np.sinh(np.arcsinh(np.clip(skewness, -_MAX_SKEWNESS, _MAX_SKEWNESS) / 2) / 3)
    w[np.abs(w) < 1e-12] = 1e-12
    return w


def merged(average: Callable[[Array], Array], parts: Moments) -> tuple[Moments, Array]:
    """A mixture's moments, and its kurtosis beyond that of one part with them. `average` runs over the parts."""
    mean = average(parts.mean)
    gap = parts.mean - mean
    variance = np.maximum(average(parts.variance + gap * gap), 1e-200)
    gap, own = gap / np.sqrt(variance), parts.variance / variance
    third, square = parts.skewness * own * np.sqrt(own), gap * gap
    fourth = average(3 * own * own + 4 * third * gap + square * (6 * own + square)) - 3
    skewness = average(third + gap * (3 * own + square))
    # A shifted log-normal has an excess kurtosis of its own, close to 16/9 of its skewness squared.
    fourth += 16 / 9 * (average((own * parts.skewness) ** 2) - skewness**2)
    return Moments(mean, variance, skewness), fourth


def _blended(weights: Array, mean: Array, variance: Array, skewness: Array) -> tuple[Array, Array, Array]:
    """Widen parts that lie too far apart to overlap, and draw them together, keeping three cumulants.

    Where θ all but settles a value, as a Weibull shape does the intercept, each point would be a spike.
    """
    gap = mean - weights @ mean
    between, within = weights @ gap**2, weights @ variance
    apart = between > 2 * within
    if not apart.any():
        return mean, variance, skewness
    kept = np.sqrt(np.where(apart, 2 / 3 * (1 + within / np.where(apart, between, 1.0)), 1.0))
    wider = variance + (1 - kept**2) * between
    lost = (1 - kept**3) * (weights @ gap**3) + 3 * (1 - kept) * (weights @ (gap * variance))
    third = (skewness * variance**1.5 + lost) / np.maximum(wider, 1e-200) ** 1.5
    return mean - (1 - kept) * gap, wider, third


class Mixture:
    """n marginals, each a mixture of K parts. The moments have shape (K, n)."""

    def __init__(self, weights: Array, mean: Array, variance: Array, skewness: Array) -> None:
        self.weights, self.mean, self.variance = weights, mean, variance
        self.skewness = np.clip(skewness, -_MAX_SKEWNESS, _MAX_SKEWNESS)

    @classmethod
    def reported(cls, weights: Array, mean: Array, variance: Array, skewness: Array) -> "Mixture":
        """The marginals as every table gives them, with no spike at any point of θ."""
        return cls(weights, *_blended(weights, mean, variance, skewness))

    @classmethod
    def of(cls, weights: Array, parts: Sequence[Moments], which: Array | slice = slice(None)) -> "Mixture":
        """Stack some of the marginals of each point."""
        return cls.reported(weights, *stacked(parts, which))

    def __len__(self) -> int:
        return self.mean.shape[1]

    def take(self, which: Array | slice) -> "Mixture":
        """Some of the marginals."""
        return Mixture(self.weights, self.mean[:, which], self.variance[:, which], self.skewness[:, which])

    def _shape(self) -> tuple[Array, Array, Array]:
        """Each part's sd, w and σ; the last two carry the sign of the skewness."""
        w = log_normal_spread(self.skewness)
        sd = np.maximum(np.sqrt(self.variance), 1e-13 * np.abs(self.mean) + 1e-100)
        return sd, w, np.copysign(np.sqrt(np.log1p(w * w)), w)

    def at_scores(self, z: Array | float) -> Array:
        """Each part's quantile at the normal score z, which broadcasts against (K, n)."""
        sd, w, sigma = self._shape()
        return self.mean + sd / w * np.expm1(sigma * (z - sigma / 2))

    def _scores(self, x: Array, shape: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        """Each part's normal score at x, and its slope in x."""
        sd, w, sigma = shape
        stretch = np.maximum(w / sd * (x - self.mean), -1 + 1e-15)
        return np.log1p(stretch) / sigma + sigma / 2, w / (sigma * sd) / (1 + stretch)

    def cdf(self, x: Array | float) -> Array:
        """P(X ≤ x), for each marginal."""
        return self.weights @ special.ndtr(self._scores(np.asarray(x), self._shape())[0])

    def cumulants(self) -> tuple[Array, Array, Array, Array]:
        """The mean, variance and skewness, and the kurtosis beyond that of one part with those moments."""
        moments, kurtosis = merged(self.weights.__matmul__, Moments(self.mean, self.variance, self.skewness))
        return *moments, kurtosis

    def quantiles(self, probabilities: Array) -> Array:
        """One row for each probability, by Newton's method on the normal score, kept inside a bracket."""
        target = special.ndtri(probabilities)[:, None]
        parts, shape = self.at_scores(target[:, None]), self._shape()
        low, high, x = parts.min(axis=1), parts.max(axis=1), self.weights @ parts
        for _ in range(60 if len(self.weights) > 1 else 0):
            z, slope = self._scores(x[:, None], shape)
            reached = special.ndtri(self.weights @ special.ndtr(z))
            miss = reached - target
            low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
            newton = x - miss / (self.weights @ (slope * np.exp((reached[:, None] ** 2 - z * z) / 2)))
            x = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if not (np.abs(miss) > 3e-3).any():
                break
        return x

    def _mode(self, link: Link) -> Array:
        """The η at which the density of g⁻¹(η) peaks, from the best of a few starts."""
        shape = sd, _, sigma = self._shape()
        tops = self.at_scores(-sigma)
        if len(self.weights) == 1 and link.name == "identity":
            return tops[0]

        def heights(x: Array) -> tuple[Array, Array, Array]:
            z, slope = self._scores(x, shape)
            return self.weights[:, None] * slope * np.exp(-z * z / 2), z, slope

        x = self.weights @ tops
        if len(self.weights) > 1:
            tallest = np.take_along_axis(
                tops, np.argmax(np.log(self.weights[:, None] / sd) - link.log_slope(tops), axis=0)[None], 0
            )[0]
            better = [np.log(heights(at)[0].sum(axis=0)) - link.log_slope(at) for at in (x, tallest)]
            x = np.where(better[1] > better[0], tallest, x)
        for _ in range(30):
            share, z, slope = heights(x)
            share /= share.sum(axis=0) + 1e-300
            pull, firmness = -(z + sigma) * slope, (share * slope * slope).sum(axis=0) + 1e-300
            first = (share * pull).sum(axis=0)
            second = (share * (pull * pull - slope * slope * (1 - sigma * (z + sigma)))).sum(
                axis=0
            ) - first**2
            first -= (link.log_slope(x + 1e-4) - link.log_slope(x - 1e-4)) / 2e-4
            step = np.clip(first / np.maximum(-second, firmness / 4) * np.sqrt(firmness), -1, 1)
            x = x + step / np.sqrt(firmness)
            if not (np.abs(step) > 0.01).any():
                break
        return x

    def _summary(self, link: Link, kurtosis: Array | None = None) -> Array:
        if link.name == "identity":
            mean, variance = self.cumulants()[:2]
        else:
            z, weights = gauss_hermite(7 if self.variance.max() < 0.1 else 21)
            values = link.inverse(self.at_scores(z[:, None, None]))
            mean = weights @ (self.weights @ values)
            variance = weights @ (self.weights @ (values - mean) ** 2)
        quantiles = self.quantiles(_PROBABILITIES)
        if kurtosis is not None:  # the Cornish–Fisher term
            z = special.ndtri(_PROBABILITIES)[:, None]
            quantiles += (z**3 - 3 * z) / 24 * kurtosis * np.sqrt(self.variance[0])
        return np.vstack([mean, np.sqrt(variance), link.inverse(quantiles), link.inverse(self._mode(link))]).T

    def summary(self, link: Link = LINKS["identity"], collapse: bool | None = None) -> Array:
        """The `COLUMNS` of g⁻¹(X). In a long table, a mixture whose parts are alike is treated as one part."""
        table, rest = np.empty((len(self), len(COLUMNS))), np.ones(len(self), bool)
        if len(self.weights) > 1 and (self.mean.size > _EXACT_LIMIT if collapse is None else collapse):
            *moments, kurtosis = self.cumulants()
            rest = (np.abs(kurtosis) > 0.15) | (np.abs(moments[2]) > 0.4)
            if not rest.all():
                single = Mixture(np.ones(1), *(moment[None, ~rest] for moment in moments))
                table[~rest] = single._summary(link, kurtosis[~rest])
        if rest.any():
            table[rest] = self.take(rest)._summary(link)
        return table

    def marginal(self, i: int) -> Marginal:
        """One of the marginals, tabulated most finely around its narrowest part."""
        one = self.take(slice(i, i + 1))
        shape = one._shape()
        narrowest = int(np.argmin(shape[0]))
        centre, scale = one.mean[narrowest, 0], 3 * shape[0][narrowest, 0]
        ends = np.arcsinh((np.array([one.at_scores(-6.5).min(), one.at_scores(6.5).max()]) - centre) / scale)
        x = np.unique(centre + scale * np.sinh(np.linspace(ends[0], ends[1], 2001)))
        with np.errstate(all="ignore"):
            z, slope = one._scores(x, shape)
            return Marginal(x, self.weights @ (slope * np.exp(-z * z / 2)))


def summarise(
    weights: Array, parts: Sequence[Moments], which: slice = slice(None), link: Link = LINKS["identity"]
) -> Array:
    """`Mixture.summary` for a run of each point's marginals, a cache-sized piece at a time."""
    start, stop, _ = which.indices(len(parts[0].mean))
    collapse = (stop - start) * len(parts) > _EXACT_LIMIT
    pieces = [
        slice(start + c.start, start + c.stop) for c in chunks(stop - start, max(64, 200_000 // len(parts)))
    ]
    return np.concatenate(
        thread_map(lambda piece: Mixture.of(weights, parts, piece).summary(link, collapse), pieces)
    )
