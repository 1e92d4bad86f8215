"""What the survival families share: censoring and late entry, all in logs.

With entry at u, a row contributes, by its event code:

    0  right-censored at t           S(t) / S(u)
    1  event at t                    f(t) / S(u)
    2  event before t                (S(u) − S(t)) / S(u)
    3  event between t and t₂        (S(t) − S(t₂)) / S(u)
    4  event at t, seen only by t₂   f(t) / (S(u) − S(t₂))
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import Likelihood, Observations, Problems
from pyinla_lite.likelihoods.links import Derivatives, ProbabilityLink, compose

RIGHT, EVENT, LEFT, INTERVAL, WINDOW = range(5)


def columns(obs: Observations) -> tuple[Array, Array, Array, Array]:
    """The time, event code, second time and entry time of each row."""
    return obs.y, obs.extra["event"], obs.extra["time2"], obs.extra["truncation"]


class Survival(Likelihood):
    """A family whose response is `inla.surv()`."""

    extra = ("event", "time2", "truncation")

    def problems(self, obs: Observations) -> Problems:
        time, event, time2, entry = columns(obs)
        yield (
            ~np.isin(event, range(5)),
            "the event code must be 0 (right-censored), 1 (event), 2 (left-censored), 3 (interval-censored) "
            "or 4 (event in a window). Write start-stop data as inla.surv(stop, event, truncation=start)",
        )
        yield (time < 0) | (entry < 0), "a time cannot be negative"
        yield (event >= INTERVAL) & np.isnan(time2), "event codes 3 and 4 need time2"
        ends_at_time = np.isin(event, (EVENT, LEFT, WINDOW))
        yield (
            ends_at_time & (time == 0),
            "an event cannot be at time 0. Was it rounded down from a short time?",
        )
        yield (
            ((event == INTERVAL) & (time2 <= time)) | ((event == WINDOW) & (time2 < time)),
            "the interval ends (time2) before it starts (time)",
        )
        yield (
            (entry > time) | (ends_at_time & (entry == time)),
            "entry (truncation) must come before the time",
        )
        yield (event == RIGHT) & (event == RIGHT).all(), "there are no events, since every row is censored"

    def informative(self, obs: Observations) -> Array:
        time, event, _, entry = columns(obs)
        return (event != RIGHT) | (time > entry)


def _complement(log_ratio: Array) -> Derivatives:
    """log(1 − eˣ) for x < 0, and its derivatives."""
    odds = 1 / np.expm1(-log_ratio)
    bend = odds * (1 + odds)
    return np.log(-np.expm1(log_ratio)), -odds, -bend, -bend * (1 + 2 * odds)


class Lifetime(Survival):
    """Z = a log T + b η has a standard distribution. A family names it, and gives a > 0 and b from θ."""

    standard: ClassVar[ProbabilityLink]  # its inverse is the distribution function of Z

    def slopes(self, theta: Array) -> tuple[Any, Any]:
        """a and b. Each θⱼ may be an array of draws."""
        raise NotImplementedError

    def log_pdf(self, z: Array) -> Derivatives:
        """The log density of Z, and its derivatives."""
        raise NotImplementedError

    def score_at(self, log_survival: Array) -> Array:
        """The z at which log P(Z > z) has this value."""
        raise NotImplementedError

    def log_moment(self, power: float) -> float:
        """log E[exp(power · Z)]."""
        raise NotImplementedError

    def log_survival(self, time: Array, eta: Array, theta: Array) -> Array:
        """log S(t)."""
        a, b = self.slopes(theta)
        return self.standard.logs(a * np.log(time) + b * eta)[1]

    def log_hazard(self, time: Array, eta: Array, theta: Array) -> Array:
        """log f(t)/S(t)."""
        a, b = self.slopes(theta)
        return np.log(-self.standard.log_derivatives(a * np.log(time) + b * eta)[1][1] * a / time)

    def time_at(self, log_survival: Array, eta: Array, theta: Array) -> Array:
        """The t at which log S(t) has this value."""
        a, b = self.slopes(theta)
        return np.exp((self.score_at(log_survival) - b * eta) / a)

    def _log_between(self, low: Array, high: Array) -> Array:
        """log P(low < Z < high) and its derivatives as both ends move, from the tail that keeps the digits."""
        (below_low, above_low), (below_high, above_high) = map(self.standard.log_derivatives, (low, high))
        larger = np.where(low > 0, above_low, below_high)
        ratio = np.where(low > 0, above_high, below_low) - larger
        counts = ratio[0] > -700  # beyond this the far end adds nothing, and its derivatives may overflow
        return larger + np.where(counts, compose(_complement(ratio[0]), tuple(ratio)), 0.0)

    def _in_score(self, obs: Observations, eta: Array, theta: Array, count: int) -> Array:
        """The first `count` of log p and its derivatives in z, stacked."""
        (time, event, time2, entry), (a, b) = columns(obs), self.slopes(theta)
        terms, shift = np.zeros((count, *eta.shape)), b * eta

        def add(sign: int, mask: Array, term: Callable[..., Array | Derivatives], *times: Array) -> None:
            rows = np.flatnonzero(mask)
            if len(rows):
                found = term(*(a * np.log(t[rows]) + shift[..., rows] for t in times))
                terms[..., rows] += sign * np.asarray(found[:count])

        def log_sf(z: Array) -> Array | Derivatives:
            return self.standard.log_derivatives(z)[1] if count > 1 else self.standard.logs(z)[1][None]

        exact = (event == EVENT) | (event == WINDOW)
        add(1, exact, self.log_pdf, time)
        terms[0][..., exact] += np.log(a / time[exact])
        add(1, (event == RIGHT) & (time > 0), log_sf, time)
        add(1, event == LEFT, self._log_between, entry, time)
        add(1, event == INTERVAL, self._log_between, time, time2)
        add(-1, event == WINDOW, self._log_between, entry, time2)
        add(-1, (event != WINDOW) & (entry > 0), log_sf, entry)
        return terms

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return self._in_score(obs, eta, theta, 1)[0]

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        (value, first, second, third), b = self._in_score(obs, eta, theta, 4), self.slopes(theta)[1]
        return value, b * first, b**2 * second, b**3 * third

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        """P(T ≤ time), among those who could have been observed."""
        time, event, time2, entry = columns(obs)
        start = self.log_survival(entry, eta, theta) if entry.any() else 0.0
        reached = -np.expm1(self.log_survival(time, eta, theta) - start)
        if (event == WINDOW).any():
            reached /= np.where(event == WINDOW, -np.expm1(self.log_survival(time2, eta, theta) - start), 1.0)
        return reached

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        """Uncensored times, after each row's entry."""
        _, event, time2, entry = columns(obs)
        start = self.log_survival(entry, eta, theta)
        room = np.expm1(self.log_survival(np.where(event == WINDOW, time2, np.inf), eta, theta) - start)
        return self.time_at(start + np.log1p(room * rng.random(eta.shape)), eta, theta)

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        a, b = self.slopes(theta)
        return np.exp(self.log_moment(1 / a) - b / a * eta)

    def one_sided(self, obs: Observations) -> Array:
        time, event, _, entry = columns(obs)
        early = (event == LEFT) | ((event == INTERVAL) & (time == entry))
        return np.sign(self.slopes(np.zeros(1))[1]) * (1.0 * early - (event == RIGHT))

    def initial_predictor(self, obs: Observations) -> Array:
        time, event, time2, _ = columns(obs)
        return -self.slopes(np.zeros(1))[1] * np.log(np.where(event == INTERVAL, (time + time2) / 2, time))

    def sharpness(self, theta: Array) -> float:
        return float(abs(self.slopes(theta)[1]))
