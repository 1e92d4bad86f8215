"""Markov chains on the exact posterior, in the coordinates (θ, z) of `whitening`.

Each iteration makes a Hamiltonian move of z, in which the standard normal's part is a rotation and only the
weight is integrated numerically (Shahbaba, Lan, Johnson and Neal 2014). Then θ moves with z held: once by an
independent draw from the approximate posterior, and once by an adaptive random walk. Where the first of those
is seldom accepted, each hyperparameter also takes steps of its own, with z held and with x held in turn.
All tuning stops with the warm-up.
"""

from collections import Counter
from collections.abc import Callable
from math import lgamma
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import thread_map
from pyinla_lite.errors import FitError
from pyinla_lite.inference.mode import THREADED_WORK
from pyinla_lite.inference.run import Approximation
from pyinla_lite.inference.smoothed import SmoothedPosterior
from pyinla_lite.inference.whitening import State, Whitening
from pyinla_lite.model.latent_model import LatentModel

_QUARTER_TURN = np.pi / 2  # after which a standard normal has forgotten its start
_MAX_STEPS = 64
_WIDE_SHARE, _WIDE_FREEDOM = 0.1, 4
_LEAP_SHARE, _LEAP = 0.2, 6.0  # long jumps of one hyperparameter, to find a mode that the fit missed


class Trace(NamedTuple):
    """One chain after its warm-up. `x` has every `thin`-th draw."""

    theta: Array
    fixed: Array
    x: Array
    acceptance: dict[str, float]


class _Proposal:
    """The approximate posterior of θ, mixed with a wide Student's t so that no tail is missed."""

    def __init__(self, posterior: Approximation, on_grid: bool, rng: np.random.Generator) -> None:
        self._smoothed = SmoothedPosterior(posterior, on_grid)
        draws, d = self._smoothed.draw(2000, rng)[0], len(posterior.mode)
        self._centre, self.covariance = draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))
        self._root = 1.3 * np.linalg.cholesky(self.covariance)
        self._inverse, self._power = np.linalg.inv(self._root), (_WIDE_FREEDOM + d) / 2
        self._log_height = lgamma(self._power) - lgamma(_WIDE_FREEDOM / 2) + np.log(_WIDE_SHARE)
        self._log_height -= d / 2 * np.log(_WIDE_FREEDOM * np.pi) + np.log(self._root.diagonal()).sum()

    def wide(self, rng: np.random.Generator) -> Array:
        stretch = np.sqrt(_WIDE_FREEDOM / rng.chisquare(_WIDE_FREEDOM))
        return self._centre + stretch * self._root @ rng.standard_normal(len(self._centre))

    def draw(self, rng: np.random.Generator) -> Array:
        return self.wide(rng) if rng.random() < _WIDE_SHARE else self._smoothed.draw(1, rng)[0][0]

    def log_density(self, theta: Array) -> float:
        z = self._inverse @ (theta - self._centre)
        wide = self._log_height - self._power * np.log1p(z @ z / _WIDE_FREEDOM)
        return np.logaddexp(wide, np.log1p(-_WIDE_SHARE) + self._smoothed.log_density(theta))


class _Step:
    """A step size that is steered to a rate of acceptance (Robbins and Monro 1951)."""

    def __init__(self, size: float, target: float, largest: float) -> None:
        self.size, self._target, self._largest, self._count = size, target, largest, 0

    def learn(self, chance: float) -> None:
        self._count += 1
        self.size = min(self.size * np.exp(2 * (chance - self._target) / self._count**0.6), self._largest)


class _Chain:
    def __init__(self, whitening: Whitening, proposal: _Proposal | None, rng: np.random.Generator) -> None:
        self.whitening, self.model, self.proposal, self.rng = whitening, whitening.model, proposal, rng
        self.state, self.tuning, self.one_by_one = self._start(), True, False
        self.walk_share = 1.0
        self.chances, self.tries = dict[str, float](), Counter[str]()
        self.covariance = proposal.covariance if proposal else np.empty((0, 0))
        self.root, sds = np.linalg.cholesky(self.covariance), np.sqrt(self.covariance.diagonal())
        self.angle, self.stride = _Step(0.6, 0.8, _QUARTER_TURN), _Step(1.5, 0.3, 3.0)
        self.own_strides = [(_Step(sd / 2, 0.4, 3 * sd), _Step(sd / 2, 0.4, 3 * sd)) for sd in sds]

    @property
    def theta(self) -> Array:
        return self.state.frame.given.theta

    def _start(self) -> State:
        """θ from wider than its posterior, so that R-hat can tell; z random, but not up a likelihood's wall."""
        for _ in range(100):
            frame = self.whitening.frame(self.proposal.wide(self.rng) if self.proposal else np.empty(0))
            if frame:
                z = self.rng.standard_normal(frame.root.size)
                floor = frame.at(0 * z).log_weight - 3 * np.sqrt(len(z)) - 5
                for scale in (1.0, 0.5, 0.2, 0.05, 0.0):
                    if (state := frame.at(scale * z)).log_weight > floor:
                        return state
        raise FitError("The sampler found no start at which the posterior is finite.")

    def _accepts(self, move: str, log_ratio: float, step: _Step | None = None) -> bool:
        chance = 0.0 if np.isnan(log_ratio) else float(np.exp(min(log_ratio, 0.0)))
        self.chances[move] = self.chances.get(move, 0.0) + chance
        self.tries[move] += 1
        if step and self.tuning:
            step.learn(chance)
        return self.rng.random() < chance

    def move_field(self) -> None:
        start, frame, rng = self.state, self.state.frame, self.rng
        # A rare short step frees a chain from a place where the usual one is unstable.
        short = rng.random() < 0.05
        turn = _QUARTER_TURN * rng.uniform(0.85, 1.15)
        longest = self.angle.size * (0.25 if short else rng.uniform(0.8, 1.25))
        count = int(np.ceil(turn / longest))
        angle, count = turn / count, min(count, _MAX_STEPS)
        state, momentum = start, rng.standard_normal(len(start.z))
        energy, kick = (start.z @ start.z + momentum @ momentum) / 2, angle / 2 * frame.gradient(start)
        for _ in range(count):
            moved = frame.walls.flow(state.z, momentum + kick, angle)
            state = frame.at(moved[0]) if moved else state._replace(log_weight=-np.inf)
            if not moved or state.log_weight == -np.inf:
                break
            kick = angle / 2 * frame.gradient(state)
            momentum = moved[1] + kick
        energy -= (state.z @ state.z + momentum @ momentum) / 2
        if self._accepts(
            "field", state.log_weight - start.log_weight + energy, None if short else self.angle
        ):
            self.state = state

    def _try(self, move: str, theta: Array, log_odds: float = 0.0, step: _Step | None = None) -> None:
        """Move to θ with z held."""
        frame = self.whitening.frame(theta)
        state = frame.at(self.state.z) if frame else self.state._replace(log_weight=-np.inf)
        if self._accepts(move, state.log_weight - self.state.log_weight + log_odds, step):
            self.state = state

    def _log_joint(self, theta: Array) -> float:
        model, x = self.model, self.state.x
        if not np.isfinite(prior := model.log_prior(theta)):
            return -np.inf
        try:
            given = model.given(theta)
        except FitError:
            return -np.inf
        likelihood = model.data.log_density(model.predictor(x), given.family).sum()
        return prior + given.log_normaliser + model.pull(given, x)[0] + likelihood

    def _try_with_field_held(self, theta: Array, step: _Step) -> None:
        log_ratio = self._log_joint(theta) - self._log_joint(self.theta)
        if self._accepts("one at a time, x held", log_ratio, step) and (frame := self.whitening.frame(theta)):
            self.state = frame.at(frame.coordinates(self.state.x, self.rng))

    def move_hyperparameters(self, proposal: _Proposal) -> None:
        rng, theta = self.rng, proposal.draw(self.rng)
        axes = np.eye(len(theta))
        self._try("independent", theta, proposal.log_density(self.theta) - proposal.log_density(theta))
        if rng.random() > self.walk_share:
            return
        if rng.random() < _LEAP_SHARE:
            self._try("leap", self.theta + _LEAP * rng.standard_normal() * axes[rng.integers(len(axes))])
        else:
            shift = self.root @ rng.standard_normal(len(axes)) * self.stride.size / np.sqrt(len(axes))
            self._try("random walk", self.theta + shift, step=self.stride)
        for axis, (held_z, held_x) in zip(axes, self.own_strides, strict=True) if self.one_by_one else ():
            shifts = axis * rng.standard_normal((2, 1))
            self._try("one at a time", self.theta + held_z.size * shifts[0], step=held_z)
            self._try_with_field_held(self.theta + held_x.size * shifts[1], held_x)

    def advance(self) -> None:
        self.move_field()
        if self.proposal:
            self.move_hyperparameters(self.proposal)

    def warm_up(self, count: int, tick: Callable[[], None]) -> None:
        """Tune the steps, and halfway blend the walk's covariance with the chain's own (Haario et al. 2001)."""
        seen = []
        for i in range(count):
            self.advance()
            seen.append(self.theta)
            tick()
            if self.proposal and i == count // 2 and i > 20:
                rate = self.chances["independent"] / self.tries["independent"]
                self.one_by_one, self.walk_share = rate < 0.15, 1.0 if rate < 0.6 else 0.4
                self.root = np.linalg.cholesky((self.covariance + np.cov(np.transpose(seen[i // 4 :]))) / 2)
        self.tuning, self.chances, self.tries = False, {}, Counter()

    def run(self, count: int, thin: int, tick: Callable[[], None]) -> Trace:
        model = self.model
        theta, fixed = np.empty((count, len(self.theta))), np.empty((count, len(model.fixed_mean)))
        x = np.empty((-(-count // thin), model.size))
        for i in range(count):
            self.advance()
            theta[i], fixed[i] = self.theta, self.state.x[model.n_field :]
            if not i % thin:
                x[i // thin] = self.state.x
            tick()
        return Trace(
            theta, fixed, x, {move: self.chances[move] / n for move, n in sorted(self.tries.items())}
        )


class Length(NamedTuple):
    """How long to run, for each chain."""

    draws: int
    warmup: int
    thin: int


def run_chains(
    model: LatentModel,
    posterior: Approximation,
    on_grid: bool,
    length: Length,
    generators: list[np.random.Generator],
    tick: Callable[[], None],
) -> list[Trace]:
    """One chain for each generator. `tick` is called after every iteration."""
    proposal = _Proposal(posterior, on_grid, generators[0]) if model.hypers else None
    whitening = Whitening(model, posterior.points, proposal.covariance if proposal else np.empty((0, 0)))

    def run(rng: np.random.Generator) -> Trace:
        chain = _Chain(whitening, proposal, rng)
        chain.warm_up(length.warmup, tick)
        return chain.run(length.draws, length.thin, tick)

    return thread_map(run, generators, model.work > THREADED_WORK)
