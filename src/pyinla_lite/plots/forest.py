"""Coefficients and their intervals, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyinla_lite.errors import InputError, unknown
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.plots._style import AS_TEXT, BLUE, GREY, PALE, axes
from pyinla_lite.posterior.marginal import check_level


def forest(
    fits: Any, coefficients: str | Sequence[str] | None = None, *, level: float = 0.95, ax: Any = None
) -> Any:
    """Each coefficient's posterior mean and HPD interval, for one fit or a dict of names and fits.

    `coefficients` defaults to all but the intercept. Hollow points mark intervals that cover zero.
    """
    level = check_level(level)
    named = dict(fits) if isinstance(fits, Mapping) else {"": fits}
    if not named or not all(hasattr(fit, "marginals_fixed") for fit in named.values()):
        raise InputError("forest takes a fit, or a dict of names and fits.")
    known = list(dict.fromkeys(name for fit in named.values() for name in fit.marginals_fixed))
    if coefficients is None:
        coefficients = [name for name in known if name != INTERCEPT] or known
    names = [coefficients] if isinstance(coefficients, str) else list(coefficients)
    if not names:
        raise InputError("There are no coefficients to plot.")
    for name in names:
        if name not in known:
            raise unknown("coefficient", name, known)
    rows = [(name, key) for name in names for key, fit in named.items() if name in fit.marginals_fixed]

    ax = axes(ax, (6.0, min(1.0 + 0.28 * len(rows), 40.0)))
    for y, (name, key) in enumerate(rows):
        marginal = named[key].marginals_fixed[name]
        low, high = marginal.hpd(level)
        ax.hlines(y, low, high, color=BLUE, linewidth=1.6)
        ax.scatter(marginal.mean(), y, 30, "white" if low < 0 < high else BLUE, edgecolors=BLUE, zorder=3)
        if y and len(named) > 1 and name != rows[y - 1][0]:
            ax.axhline(y - 0.5, color=PALE)
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    labels = [name if key == "" else f"{name}: {key}" if len(names) > 1 else str(key) for name, key in rows]
    ax.set_yticks(range(len(rows)), labels, **AS_TEXT)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    subject = f"Coefficient of {names[0]}" if len(names) == 1 else "Coefficient"
    ax.set_xlabel(f"{subject}: mean and {100 * level:g}% HPD interval", **AS_TEXT)
    return ax
