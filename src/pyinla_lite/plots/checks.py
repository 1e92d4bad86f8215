"""Plots of how well a fit predicts its own rows."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, whole
from pyinla_lite.errors import InputError
from pyinla_lite.plots._style import AS_TEXT, BLUE, GREY, PALE, RED, axes
from pyinla_lite.posterior.criteria import family_theta
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.pit import Cpo


def pit_histogram(
    fit: Fit, *, kind: str = "randomised", bins: int = 10, seed: Any = 0, ax: Any = None
) -> Any:
    """Leave-one-out PIT values, with the band that holds each bar 95% of the time if they are uniform.

    For counts, `kind` is `"randomised"`, which is uniform under a true model, or `"mid"`, which needs no
    seed but is humped when the counts are small. A U shape means that the predictions are too narrow.
    """
    from scipy.stats import binom

    randomised = choice(kind, "kind", ("randomised", "mid")) == "randomised"
    bins = whole(bins, "bins", 2)
    cpo = _checked(fit)
    values = cpo.pit_randomised(seed) if randomised else cpo.pit_mid
    values = values[~np.isnan(values)]
    ax = axes(ax)
    band = binom.interval(0.95, len(values), 1 / bins)
    ax.axhspan(*band, color=PALE, linewidth=0, zorder=0)
    ax.hlines(band, 0, 1, color=GREY, linestyle=":", linewidth=1)
    ax.hist(values, np.linspace(0, 1, bins + 1), color=BLUE, alpha=0.55, edgecolor="white")
    ax.axhline(len(values) / bins, color=GREY, linestyle="--", linewidth=1)
    exact = np.array_equal(cpo.pit, cpo.pit_mid, equal_nan=True)
    name = "PIT" if exact else "Randomised PIT" if randomised else "Mid-point PIT"
    ax.set(xlim=(0, 1), xlabel=f"{name} (grey: 95% band if uniform)", ylabel="Rows")
    ax.locator_params("y", integer=True)
    return ax


def cpo_histogram(fit: Fit, *, bins: int = 20, ax: Any = None) -> Any:
    """log CPO of all rows. A long left tail marks rows that the others predict badly."""
    values = _checked(fit).log_cpo
    ax = axes(ax)
    ax.hist(values[np.isfinite(values)], whole(bins, "bins"), color=BLUE, alpha=0.55, edgecolor="white")
    ax.set(xlabel="log CPO", ylabel="Rows")
    ax.locator_params("y", integer=True)
    return ax


def cpo_by_row(fit: Fit, *, labels: Any = None, most: int = 5, ax: Any = None) -> Any:
    """log CPO in the data's order, with up to `most` outliers named by `labels` (default: the data's index).

    An outlier lies more than 1.5 interquartile ranges below the lower quartile. Crosses mark unreliable values.
    """
    values, failed = _checked(fit).log_cpo, fit.cpo.failure > 0
    names, position = _row_labels(fit, labels), np.arange(len(values))
    lower, upper = np.quantile(values[np.isfinite(values)], [0.25, 0.75])
    outlying = values < lower - 1.5 * (upper - lower)
    named = np.flatnonzero(outlying)[np.argsort(values[outlying])][: whole(most, "most", 0)]
    ax = axes(ax)
    for rows, colour in ((~outlying, BLUE), (outlying, RED)):
        ax.plot(position[rows & ~failed], values[rows & ~failed], color=colour, **_dots(len(values)))
    if failed.any():
        ax.plot(position[failed], values[failed], "x", color=RED, label="unreliable")
        ax.legend(frameon=False)
    span, placed = np.ptp(values[np.isfinite(values)]), list[tuple[int, float]]()
    for row in named:
        side, height = -1 if row > 0.75 * len(values) else 1, values[row]
        for other, taken in placed:  # names rise from the lowest, and step over those beside them
            if abs(other - row) < 0.25 * len(values):
                height = max(height, taken + 0.05 * span)
        placed.append((row, height))
        ax.annotate(
            str(names[row]), (row, values[row]), (row + 0.03 * side * len(values), height),
            ha="left" if side > 0 else "right", va="center", fontsize=8, **AS_TEXT,
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (side < 0, 0.5)},
        )  # fmt: skip
    ax.set(xlabel="Row", ylabel="log CPO")
    return ax


def fitted_against_observed(fit: Fit, *, ax: Any = None) -> Any:
    """Each row's expected response, as a posterior median and 95% interval, against its observed one.

    The intervals are those of the mean, not of a new observation. A family's own hyperparameters are held
    at their mode.
    """
    responses = fit._model.responses
    if responses.likelihood.extra:
        raise InputError("Censored times have no observed value to plot against. Use pit_histogram.")
    observed = responses.obs.y[responses.used]
    low, middle, high = _expected_responses(fit)
    ax = axes(ax, (4.6, 4.2))
    faint = min(0.5, 10 / np.sqrt(len(observed)))
    gaps = np.full(len(observed), np.nan)  # one broken line draws far faster than a line for each row
    ax.plot(np.repeat(observed, 3), np.c_[low, high, gaps].ravel(), color=BLUE, alpha=faint, linewidth=0.8)
    ax.plot(observed, middle, color=BLUE, **_dots(len(observed)))
    ends = observed.min(), observed.max()
    ax.plot(ends, ends, color=GREY, linestyle="--", linewidth=1)
    if responses.likelihood.discrete and ends[1] > 100 * max(np.median(observed), 1):
        # A few cities would leave every other area in one corner.
        ax.set_xscale("symlog", linthresh=10)
        ax.set_yscale("symlog", linthresh=10)
        ax.set(xlim=(-0.5, None), ylim=(-0.5, None))
    ax.set_xlabel(f"Observed {fit._model.specification.formula.response.label}", **AS_TEXT)
    ax.set_ylabel("Fitted mean, with 95% interval")
    return ax


def _expected_responses(fit: Fit) -> list[Array]:
    responses, theta = fit._model.responses, family_theta(fit._model.latent, fit._posterior.heaviest.theta)
    table, obs = fit.summary_linear_predictor[responses.used], responses.obs.take(responses.used)
    columns = "0.025quant", "0.5quant", "0.975quant"
    return [responses.likelihood.mean(obs, table[name].to_numpy(), theta) for name in columns]


def _checked(fit: Fit) -> Cpo:
    if not np.isfinite(fit.cpo.log_cpo).any():
        raise InputError("No row can be predicted from the others, so there is no CPO or PIT to plot.")
    return fit.cpo


def _dots(n: int) -> dict[str, Any]:
    size = float(np.clip(50 / np.sqrt(n), 1, 4))
    return {"marker": "o", "linestyle": "", "markersize": size, "markeredgewidth": 0}


def _row_labels(fit: Fit, labels: Any) -> pd.Index:
    if labels is None:
        return fit._model.index
    return pd.Index(fit._model.scope.column(labels, "labels", complete=False))
