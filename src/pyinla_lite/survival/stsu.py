"""STSU (Nahardani and Mohammadzadeh 2022): a joint model of where subjects are and how long they survive.

Place and time are independent. A subject in area ℓ contributes

    (z_ℓ / Σ z) · [μ λ t^(μ−1)]^event · exp(−λ t^μ),    log λ = xᵀβ,    z_ℓ = Σⱼ exp(Vⱼ) k(wⱼ − s_ℓ),

with knots wⱼ on a grid, a Gaussian kernel k and the area's centroid s_ℓ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import choice, number, whole
from pyinla_lite._seeds import generator
from pyinla_lite._threads import numerics
from pyinla_lite.api import inla
from pyinla_lite.errors import ConvergenceWarning, InputError, some, warn
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.model.frames import as_table
from pyinla_lite.model.scope import Scope
from pyinla_lite.posterior import diagnostics
from pyinla_lite.posterior.chains import Chains, summary_of
from pyinla_lite.posterior.criteria import Dic
from pyinla_lite.posterior.draws import Draws
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.prediction import new_rows
from pyinla_lite.posterior.text import table_text
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels
from pyinla_lite.spatial.sites import named_axes
from pyinla_lite.survival._checks import above_zero
from pyinla_lite.survival.stsu_places import Places, knot_grid

_MOST_KNOTS = 20  # along a side
_DRAWS = 4000


class Stsu:
    """The result of `stsu`.

    `times` is the Weibull fit, and `chains` its sampler's result if there is one. `area_draws` has posterior
    draws of the areas' probabilities, and `notes` whatever a reader must know before quoting the numbers.
    """

    def __init__(
        self,
        times: Fit,
        chains: Chains | None,
        area_draws: pd.DataFrame,
        areas: Graph,
        where: Array,
        seed: int,
    ) -> None:
        self.times, self.chains, self.area_draws, self.areas = times, chains, area_draws, areas
        self._where, self._seed, self.notes = where, seed, list[str]()

    @property
    def summary_fixed(self) -> pd.DataFrame:
        """β, the log hazard ratios. Their posterior is that of the plain Weibull model."""
        return (self.chains or self.times).summary_fixed

    @property
    def summary_hyperpar(self) -> pd.DataFrame:
        """The Weibull shape μ."""
        return (self.chains or self.times).summary_hyperpar

    @cached_property
    def summary_areas(self) -> pd.DataFrame:
        """The probability that a subject is in each area."""
        return summary_of(self.area_draws)

    @cached_property
    def _time_draws(self) -> Draws:
        return self.chains.draws if self.chains else self.times.sample(_DRAWS, self._seed)

    @cached_property
    def dic(self) -> Dic:
        """The DIC of places and times together. It does not compare with that of a model of times alone."""
        model, source = self.times._model, self.chains or self.times
        # η and the shape move together, so the plug-in takes both at their means.
        eta = source.summary_linear_predictor["mean"].to_numpy()[model.responses.used]
        with numerics(1):
            theta = source.internal_summary_hyperpar["mean"].to_numpy()
            plug_in = -2 * model.by_row(model.log_likelihood(eta, theta))
        if self.chains:
            mean = -2 * self.chains.draws.log_likelihood.mean().to_numpy()
        else:
            mean = -2 * model.by_row(self.times._pointwise.mean_log)
        shares = self.area_draws.to_numpy()
        mean = np.nan_to_num(mean) - 2 * np.log(shares).mean(axis=0)[self._where]
        plug_in = np.nan_to_num(plug_in) - 2 * np.log(shares.mean(axis=0))[self._where]
        local, total, p_eff = mean - plug_in, float(mean.sum()), float((mean - plug_in).sum())
        return Dic(total + p_eff, p_eff, total, total - p_eff, mean + local, local)

    def joint_survival(self, times: Any, profile: Any = None) -> pd.DataFrame:
        """P(a subject is in the area and survives past the time), by area and time, for one row of covariates."""
        at = np.array([number(t, "Each time", 0.0) for t in np.ravel(np.array(times, object))])
        rows = new_rows(self.times, pd.DataFrame(index=[0]) if profile is None else profile)
        if len(rows.index) != 1 or not len(at):
            raise InputError("joint_survival takes one or more times, and one row of covariates.")
        draws, shares = self._time_draws, self.area_draws.to_numpy()
        some_draws = np.linspace(0, len(draws) - 1, len(shares)).astype(int)  # the two halves are independent
        eta = (draws.fixed.to_numpy() @ rows.x[0] + rows.offset[0])[some_draws, None]
        with numerics(1):
            survival = np.exp(-np.exp(eta + draws.hyperpar.to_numpy()[some_draws] * np.log(at)))
        tables = [summary_of(pd.DataFrame(survival * share[:, None], columns=at)) for share in shares.T]
        return pd.concat(tables, keys=self.area_draws.columns, names=["area", "time"])

    def plot_areas(self, **options: Any) -> Any:
        """Map the areas' probabilities. The options are those of `plots.area_map`."""
        from pyinla_lite.plots import area_map

        return area_map(self.summary_areas, self.areas, **{"label": "Probability of the area", **options})

    def __repr__(self) -> str:
        return f"<STSU fit of {self.times.formula!r}, {len(self._where)} subjects in {self.areas.n} areas>"

    def __str__(self) -> str:
        notes = [*self.times.convergence.problems, *self.times._model.notes, *self.notes]
        parts = [
            repr(self)[1:-1],
            f"Fixed effects:\n{table_text(self.summary_fixed)}",
            f"Shape:\n{table_text(self.summary_hyperpar)}",
            f"Probabilities of the areas:\n{table_text(self.summary_areas)}",
            f"DIC of places and times: {self.dic.dic:.2f}, with {self.dic.p_eff:.2f} effective parameters",
        ]
        return "\n\n".join(parts + ["\n- ".join(["Notes:", *notes])] * bool(notes))


def _areas(table: pd.DataFrame, area: Any, coords: Any, graph: Any) -> tuple[Graph, Array, Array, bool]:
    """The areas, each subject's area, the points that the knots must cover, and whether they are in degrees."""
    scope = Scope(table, {})
    labels = scope.column(area, "area")
    if (coords is None) == (graph is None):
        raise InputError("Place the areas by coords=('x', 'y') or by graph=, but not both.")
    if graph is not None:
        if not isinstance(graph, Graph) or graph.centroids is None:
            raise InputError(
                "graph must be a Graph that knows its places. Build it with Graph.from_polygons."
            )
        crs = None if graph.geometry is None else graph.geometry.crs
        where = match_labels(labels, graph.labels, str(area) if isinstance(area, str) else "area")
        return graph, where, graph.centroids, bool(crs and crs.is_geographic)
    if isinstance(coords, str) or np.shape(coords) != (2,):
        raise InputError("coords must name two columns, such as coords=('x', 'y').")
    axes = named_axes("cbind({}, {})".format(*coords))
    points = np.column_stack([scope.numbers(list(coords)[k], "coords") for k in axes or (0, 1)])
    where, distinct = pd.factorize(labels, sort=True)
    graph = Graph(np.asarray(distinct), np.empty(0, int), np.empty(0, int))
    graph.centroids = pd.DataFrame(points).groupby(where).mean().to_numpy()
    return graph, where, points, axes is not None


def _kernel(centroids: Array, points: Array, degrees: bool, knots: Any, width: Any) -> Array:
    if len(centroids) < 2 or not np.ptp(centroids, axis=0).any():
        raise InputError("STSU needs two or more areas, in different places.")
    side = min(int(np.ceil(np.sqrt(len(centroids)))) + 2, 10) if knots is None else whole(knots, "knots", 2)
    if side > _MOST_KNOTS:
        raise InputError(f"knots is the number along the longer side of the map, and at most {_MOST_KNOTS}.")
    stretch = np.array([np.cos(np.radians(points[:, 1].mean())) if degrees else 1.0, 1.0])
    grid, spacing = knot_grid(points * stretch, side)
    distances = (centroids * stretch)[:, None] - grid
    if not 0.1 <= number(width, "width") <= 100:
        raise InputError(f"width is the kernel's sd in knot spacings, from 0.1 to 100, not {width!r}.")
    return np.exp(-((distances / (width * spacing)) ** 2).sum(axis=2) / 2)


def _cautions(result: Stsu, counts: Array, shape_variance: float) -> list[str]:
    found, expected = [], counts.sum() * result.area_draws.mean().to_numpy()
    deviance = 2 * special.xlogy(counts, counts / expected).sum()
    if deviance > special.chdtri(len(counts) - 1, 0.01):
        worst = result.area_draws.columns[np.argsort(-np.abs(counts - expected) / np.sqrt(expected))[:3]]
        found.append(
            f"The smooth surface cannot follow the areas' counts (deviance {deviance:.0f} on {len(counts)} areas), "
            f"least of all at {some(worst)}. More knots would help."
        )
    shape = result.summary_hyperpar["0.5quant"].iloc[0]
    if np.log(shape) ** 2 > 9 * shape_variance:
        found.append(
            f"The shape, {shape:.2f}, is over three prior sds from 1, so its prior holds it back and may bias β. "
            "Raise log_shape_variance."
        )
    return found


def stsu(
    formula: str,
    data: Any,
    area: Any,
    coords: Any = None,
    *,
    graph: Graph | None = None,
    method: str = "approximation",
    knots: int | None = None,
    width: float = 0.5,
    beta_variance: float = 10.0,
    knot_variance: float = 25.0,
    log_shape_variance: float = 0.01,
    seed: Any = 0,
    env: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Stsu:
    """Fit STSU to `inla.surv(time, event) ~ covariates`, with each subject's `area`.

    An area lies at the mean of its subjects' `coords` (two columns), or at its centroid in `graph`, which also
    brings in areas with no subjects. `knots` is their number along the map's longer side, and `width` the
    kernel's sd in knot spacings. β, V and log μ have normal priors about 0 with the variances given.
    `method` is 'approximation' or 'sampler'; the sampler needs ArviZ.
    """
    sampled, rng = choice(method, "method", ("approximation", "sampler")) == "sampler", generator(seed)
    for call in parse_formula(formula).random:
        raise call.error("STSU has no frailty. For a spatial frailty, use inla() with family='weibullsurv'.")
    precision = 1 / above_zero(beta_variance, "beta_variance")
    variance = above_zero(knot_variance, "knot_variance")
    # The family's θ is 10 log μ.
    shape = {"prior": "normal", "param": (0, 0.01 / above_zero(log_shape_variance, "log_shape_variance"))}
    table = as_table(data)
    areas, where, points, degrees = _areas(table, area, coords, graph)
    kernel = _kernel(np.asarray(areas.centroids)[:, :2], points[:, :2], degrees, knots, width)
    times = inla(
        formula,
        table,
        "weibullsurv",
        control_fixed={"prec": precision, "prec_intercept": precision},
        control_family={"hyper": {"alpha": {**shape, "initial": 0.0}}},
        env=env,
        progress=progress,
    )
    chains = times.mcmc(seed=rng, progress=progress) if sampled else None
    counts = np.bincount(where, minlength=areas.n).astype(float)
    with numerics(1):
        places = Places(kernel, counts, variance, rng)
        moves = np.array(list(places.moves(32, 300, 1000) if sampled else places.moves(200, 60, 60)))
    draws = moves[:: len(moves) * moves.shape[1] // _DRAWS].reshape(-1, areas.n)
    result = Stsu(
        times, chains, pd.DataFrame(draws, columns=areas.labels), areas, where, int(rng.integers(2**63))
    )
    result.notes = _cautions(result, counts, log_shape_variance)
    for note in result.notes:
        warn(note)
    if problem := _unsettled(moves, sampled):
        result.notes.append(f"The areas' probabilities have not converged: {problem}. Try fewer knots.")
        warn(result.notes[-1], ConvergenceWarning)
    return result


def _unsettled(moves: Array, sampled: bool) -> str | None:
    """Long chains must agree with each other. Many short ones must have stopped drifting."""
    if sampled:
        rhat = max(diagnostics.rhat(one) for one in moves.T)
        return f"R-hat is {rhat:.2f}" if rhat > 1.05 else None
    early, late = np.array_split(moves, 2)
    drift = np.abs((late.mean(axis=(0, 1)) - early.mean(axis=(0, 1))) / late.std(axis=(0, 1))).max()
    return f"they still drift by {drift:.2f} sds; method='sampler' runs longer" if drift > 0.25 else None
