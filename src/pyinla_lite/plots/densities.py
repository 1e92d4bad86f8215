"""A marginal posterior against its prior."""

from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag
from pyinla_lite.errors import InputError, unknown
from pyinla_lite.plots._style import AS_TEXT, BLUE, GREY, axes
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.marginal import Marginal


def marginal(source: Fit | Marginal, name: str | None = None, *, prior: bool = True, ax: Any = None) -> Any:
    """A posterior density, with its central 95% shaded and its prior dashed.

    `name` is a row of the fit's `summary_fixed`, `summary_hyperpar` or `internal_summary_hyperpar`, and so
    sets the scale. A `Marginal` may stand in place of the fit; then there is no prior, and `name` is a label.
    """
    if isinstance(source, Marginal):
        posterior, before = source, None
    elif isinstance(source, Fit):
        posterior, before = _densities(source, name)
    else:
        raise InputError(f"Expected a Fit or a Marginal, not {type(source).__name__}.")
    ax = axes(ax)
    # The far tail of a precision would leave its bulk a sliver of the axis.
    start, low, median, high, end = posterior.ppf([0.0005, 0.025, 0.5, 0.975, 0.9995])
    end = min(end, median + 3 * (high - median)) if high - median < 5 * (median - low) else high
    x = np.union1d(posterior.x[(posterior.x > start) & (posterior.x < end)], [start, low, high, end])
    density = posterior.pdf(x)
    ax.fill_between(x, density, where=(x >= low) & (x <= high), color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, density, color=BLUE, label="posterior")
    if flag(prior, "prior") and before is not None:
        ax.plot(x, np.interp(x, *before), "--", color=GREY, label="prior")
        ax.legend(frameon=False)
    # A density can be infinite at the edge of its range, as that of BYM2's φ is at 1.
    ax.set_ylim(0, 1.25 * min(density.max(), 3 * density[(x >= low) & (x <= high)].max()))
    ax.set_xlabel(name or "", **AS_TEXT)
    ax.set_ylabel("Density")
    ax.locator_params(nbins=5)
    return ax


def _densities(fit: Fit, name: Any) -> tuple[Marginal, tuple[Array, Array] | None]:
    """The posterior, and the prior as points and heights unless it is a coefficient's flat one."""
    fixed = fit._model.fixed
    if name in fixed.names:
        posterior, i = fit.marginals_fixed[name], fixed.names.index(name)
        x, precision = posterior.x, fixed.precision[i]
        heights = np.sqrt(precision / (2 * np.pi)) * np.exp(-precision * (x - fixed.mean[i]) ** 2 / 2)
        return posterior, (x, heights) if precision else None
    for hyper in fit._model.latent.hypers:
        if name in (hyper.name, hyper.internal_name):
            internal = fit.internal_marginals_hyperpar[hyper.internal_name]
            theta = internal.x
            heights = np.exp(hyper.prior.log_density(theta))
            if name != hyper.name:
                return internal, (theta, heights)
            slope = (hyper.natural(theta + 1e-4) - hyper.natural(theta - 1e-4)) / 2e-4
            rising = slope > 0
            return fit.marginals_hyperpar[name], (
                hyper.natural(theta[rising]),
                heights[rising] / slope[rising],
            )
    raise unknown(
        "parameter", name, [*fixed.names, *fit.marginals_hyperpar, *fit.internal_marginals_hyperpar]
    )
