"""What every way of integrating over θ shares: evaluating points, and tabulating a marginal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._spline import Spline
from pyinla_lite._threads import thread_map
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.mode import THREADED_WORK
from pyinla_lite.inference.record import Convergence, Progress
from pyinla_lite.inference.strategies import Strategy
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.priors.base import Prior

REACH = 40.0  # how far from a mode θ is followed


class Density(NamedTuple):
    """A normalised density, linear between the points `x`."""

    x: Array
    pdf: Array


class Integral(NamedTuple):
    """Points whose masses add up to p(y), less the model's constant, and each hyperparameter's marginal."""

    points: list[Conditional]
    log_masses: Array
    marginals: list[Density]


class Explorer:
    """Runs a strategy at values of θ."""

    def __init__(
        self, model: LatentModel, strategy: Strategy, progress: Progress, record: Convergence
    ) -> None:
        self.model, self.strategy, self.progress, self.record = model, strategy, progress, record
        self.threaded = model.work > THREADED_WORK

    def at(
        self, theta: Array, start: Conditional | Array | None, gradient: bool = False
    ) -> Conditional | None:
        """The result at θ, or None if the computation breaks down there."""
        try:
            point = self.strategy(self.model, theta, start, gradient)
        except FitError:
            return None
        self.progress.tick(point.steps)
        return point if np.isfinite(point.log_evidence + point.latent.mean.sum()) else None

    def each(self, jobs: Sequence[tuple[Array, Conditional | Array]]) -> list[Conditional | None]:
        """Independent points, each with its own start, so the threads' timing changes nothing."""
        return thread_map(lambda job: self.at(*job), jobs, self.threaded)

    def log_posterior(self, point: Conditional | None) -> float:
        """Up to a constant."""
        return -np.inf if point is None else point.log_evidence + self.model.log_prior(point.theta)

    def cut_short(self, j: int, broke: bool) -> None:
        """Record that hyperparameter j's posterior still had mass where we had to stop."""
        why = "the computation broke down" if broke else "it may be improper"
        self.record._add_problem(
            f"The posterior of {self.model.hypers[j].name!r} could not be followed to its end ({why}), so the "
            "results leave some of its mass out. Give it a more informative prior, such as pc.prec."
        )


def tabulate(knots: Array, log_density: Array, prior: Prior) -> Density:
    """A marginal through its values at a few knots. Only the likelihood's part is interpolated, since that is
    smooth where a prior may have a kink or a cliff."""
    if len(knots) < 2:
        raise FitError("The posterior of the hyperparameters could not be evaluated away from its mode.")
    likelihood = Spline(knots, log_density - prior.log_density(knots))
    ends = np.r_[3 * knots[0] - 2 * knots[1], knots, 3 * knots[-1] - 2 * knots[-2]]
    fine = np.linspace(0, len(ends) - 1, (len(ends) - 1) * max(16, 600 // len(ends)) + 1)
    x = np.unique(np.clip(np.interp(fine, np.arange(len(ends)), ends), *prior.bounds))
    values = np.nan_to_num(likelihood(x) + prior.log_density(x), nan=-np.inf)
    # Beyond the knots nothing is known, so the density may not rise there.
    values = np.where(x < knots[0], np.minimum(values, log_density[0]), values)
    values = np.where(x > knots[-1], np.minimum(values, log_density[-1]), values)
    pdf = np.exp(values - values.max())
    return Density(x, pdf / np.trapezoid(pdf, x))
