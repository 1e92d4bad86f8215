"""The whole approximation: find the modes of θ, then integrate over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._options import choice, number, options
from pyinla_lite.errors import InputError
from pyinla_lite.inference.bounded import bounded
from pyinla_lite.inference.ccd import integrate_by_design
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.explorer import Density, Explorer, Integral
from pyinla_lite.inference.grid import integrate_on_grid
from pyinla_lite.inference.mode import Peak, find_peaks
from pyinla_lite.inference.nested_laplace import nested, refuse_if_large
from pyinla_lite.inference.record import Convergence, Progress
from pyinla_lite.inference.strategies import STRATEGIES
from pyinla_lite.inference.surrogate import integrate_by_surrogate
from pyinla_lite.model.latent_model import LatentModel

# The cost of one approximation, in milliseconds, up to which `auto` takes the grid, by the dimension of θ.
_GRID_WORK = {1: 20.0, 2: 2.0}
MODE_ONLY = "mode"  # `eb` without its walks, for fits whose hyperparameters nobody reads
_SURROGATE_LIMIT = 5  # hyperparameters


@dataclass(frozen=True)
class Settings:
    """`control_inla`. `dz` is the grid's spacing in sds, and `diff_logdens` the fall in log density it covers."""

    strategy: str = "auto"
    int_strategy: str = "auto"
    dz: float = 1.25
    diff_logdens: float = 7.0

    @classmethod
    def read(cls, control: Any) -> "Settings":
        """Check a user's `control_inla`."""
        found = options(control, cls.__dataclass_fields__, "control_inla")
        STRATEGIES[found.get("strategy", "auto")]
        method = choice(
            found.get("int_strategy", "auto"), "int_strategy", ("auto", "grid", "ccd", "surrogate", "eb")
        )
        for key, least in (("dz", 0.05), ("diff_logdens", 2.0)):
            if key in found:
                if method not in ("auto", "grid") and (method, key) != ("surrogate", "dz"):
                    raise InputError(f"{key} shapes the grid, which int_strategy={method!r} does not use.")
                found.update(
                    {key: number(found[key], key, least), "int_strategy": method.replace("auto", "grid")}
                )
        return cls(**found)


@dataclass
class Approximation:
    """The posterior, as a mixture over points of θ."""

    points: list[Conditional]
    weights: Array
    marginals: list[Density]  # of each free hyperparameter, on the internal scale
    mode: Array
    hessian: Array  # minus that of the log posterior, at the mode
    log_evidence: float  # log p(y) − model.constant

    @property
    def heaviest(self) -> Conditional:
        """The point of most weight."""
        return self.points[int(np.argmax(self.weights))]


def _merged(parts: list[Integral]) -> Integral:
    shares = special.softmax([special.logsumexp(part.log_masses) for part in parts])
    marginals = []
    for densities in zip(*(part.marginals for part in parts), strict=True):
        x = np.unique(np.concatenate([density.x for density in densities]))
        pdf = sum(
            share * np.interp(x, density.x, density.pdf, 0, 0)
            for share, density in zip(shares, densities, strict=True)
        )
        marginals.append(Density(x, pdf / np.trapezoid(pdf, x)))
    points = [point for part in parts for point in part.points]
    return Integral(points, np.concatenate([part.log_masses for part in parts]), marginals)


def _at_mode(explorer: Explorer, peak: Peak) -> Integral:
    """One point, and the Gaussian approximation of θ."""
    point = explorer.strategy(explorer.model, peak.theta, peak.x, False)
    z, sds = np.linspace(-5, 5, 401), np.sqrt(np.linalg.inv(peak.hessian).diagonal())
    marginals = [
        Density(t + sd * z, np.exp(-(z * z + LOG_2PI) / 2) / sd)
        for t, sd in zip(peak.theta, sds, strict=True)
    ]
    return Integral([point], np.array([peak.log_mass + len(sds) * LOG_2PI / 2]), marginals)


def _first_choice(model: LatentModel, peaks: list[Peak]) -> str:
    """What `auto` tries first."""
    d, work, hessian = len(model.hypers), model.work, peaks[0].hessian
    # A design's points fall off the sides of a thin ridge, such as that of a large field's variance and range.
    thin = (hessian.diagonal() * np.linalg.inv(hessian).diagonal()).max() > 8
    # A skew field's σ, range and δ trade off along bends that a design cannot follow either.
    if (model.data.bounds and 2 <= d <= _SURROGATE_LIMIT) or (2 <= d <= 4 and work > 2 and thin):
        return "surrogate"
    return "grid" if work < _GRID_WORK.get(d, 0) or (len(peaks) > 1 and _grid_is_possible(model)) else "ccd"


def _grid_is_possible(model: LatentModel) -> bool:
    return len(model.hypers) <= 2 or (len(model.hypers) == 3 and model.work < 2)


def _second_choice(model: LatentModel, design: Integral, agreement: float) -> str:
    """What `auto` turns to after a design, whose reweighting left the share `agreement` of its effective size."""
    # A coefficient's variance that changes this much over the design owes much to a tail beyond it.
    variances = np.array([point.latent.variance[model.n_field :] for point in design.points])
    uneven = (variances > 2.5 * special.softmax(design.log_masses) @ variances).any()
    if uneven and len(model.hypers) <= 4 and model.work < 1:
        return "grid"
    if _grid_is_possible(model):
        return "ccd" if agreement > 0.9 else "grid" if model.work <= 20 else "surrogate"
    return "surrogate" if agreement < 0.5 and len(model.hypers) <= _SURROGATE_LIMIT else "ccd"


def _integrate(explorer: Explorer, peaks: list[Peak], settings: Settings) -> Integral:
    record, model, asked = explorer.record, explorer.model, settings.int_strategy
    heavy = [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - 6]
    record.int_strategy = method = _first_choice(model, heavy) if asked == "auto" else asked
    if method == MODE_ONLY:
        return _at_mode(explorer, peaks[0])
    if method in ("ccd", "eb"):
        used = heavy[:1] if method == "eb" else heavy
        designs = [integrate_by_design(explorer, peak, len(used) == 1, method == "eb") for peak in used]
        agreement = designs[0][1]
        record.int_strategy = _second_choice(model, *designs[0]) if asked == "auto" else asked
        if record.int_strategy == method:
            if agreement < 0.5:
                record._add_problem(
                    "The hyperparameters' posterior is too irregular for a composite design, so uncertainty "
                    "may be misjudged. Use control_inla={'int_strategy': 'grid'}, or firmer priors."
                )
            return _merged([integral for integral, _ in designs])
    if record.int_strategy == "surrogate":
        return integrate_by_surrogate(explorer, heavy, settings.dz)
    return integrate_on_grid(explorer, peaks, settings.dz, settings.diff_logdens)


def approximate(
    model: LatentModel, settings: Settings, progress: Progress, record: Convergence
) -> Approximation:
    """Fit the model. What went wrong, and what was repaired, goes in `record`."""
    record.strategy = model.default_strategy if settings.strategy == "auto" else settings.strategy
    strategy = STRATEGIES[record.strategy]
    if strategy is nested:
        refuse_if_large(model)
    if model.data.bounds:
        if settings.strategy not in ("auto", "ep"):
            raise InputError(
                f"A skew field needs strategy='ep', since {settings.strategy!r} cannot fit its bounds."
            )
        strategy, record.strategy = bounded, "ep"
    if not model.hypers:
        with progress.stage("integration"):
            point = strategy(model, np.empty(0), None, False)
            progress.tick(point.steps)
        integral, mode, hessian = (
            Integral([point], np.array([point.log_evidence]), []),
            point.theta,
            np.empty((0, 0)),
        )
        record.int_strategy = "none"
    else:
        with progress.stage("mode"):
            tolerance = {"eb": 1e-5, MODE_ONLY: 1e-3}.get(
                settings.int_strategy, 0.03 if model.data.bounds else 0.01
            )
            peaks = find_peaks(model, progress, record, tolerance)
        mode, hessian = peaks[0].theta, peaks[0].hessian
        record.gradient_norm, record.modes = float(peaks[0].distance), len(peaks)
        with progress.stage("integration"):
            integral = _integrate(Explorer(model, strategy, progress, record), peaks, settings)
        # The grid and the surrogate find the mass for themselves, from anywhere near it.
        if record.gradient_norm > (3.0 if record.int_strategy in ("grid", "surrogate") else 0.5):
            record._add_problem(
                f"The search for the hyperparameters' mode stopped {record.gradient_norm:.2g} sds short of it. "
                "Try other initial values, firmer priors, or a simpler model."
            )

    weights = np.exp(integral.log_masses - integral.log_masses.max())
    log_evidence, weights = integral.log_masses.max() + np.log(weights.sum()), weights / weights.sum()
    kept = np.flatnonzero(weights > 2e-4 * weights.max())
    points = [integral.points[k] for k in kept]
    for repair in dict.fromkeys(point.repair for point in points if point.repair):
        share = sum(w for w, point in zip(weights[kept], points, strict=True) if point.repair == repair)
        record._add_repair(f"{repair} This affects {share:.1%} of the posterior.")
        if share > 0.02:
            record._add_problem(f"{record.repairs[-1]} Check the fit against the sampler with fit.check().")
    record.points, record.factorisations = len(points), progress.factorisations
    return Approximation(
        points, weights[kept] / weights[kept].sum(), integral.marginals, mode, hessian, float(log_evidence)
    )
