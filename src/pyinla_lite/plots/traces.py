"""Trace and autocorrelation plots of the sampler's chains."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import whole
from pyinla_lite.errors import InputError, unknown
from pyinla_lite.plots._style import AS_TEXT, GREY, axes

if TYPE_CHECKING:
    from pyinla_lite.posterior.chains import Chains

_MOST = 24


def _panels(chains: "Chains", names: str | Sequence[str] | None, xlabel: str) -> list[tuple[Any, Array]]:
    """A titled axes for each parameter, with its draws by chain."""
    from matplotlib import pyplot

    table = chains.parameters
    chosen = list(table.columns) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in table.columns:
            raise unknown("parameter", name, list(table.columns))
    if not 0 < len(chosen) <= _MOST:
        raise InputError(f"One figure shows 1 to {_MOST} parameters, not {len(chosen)}. Choose with names=.")
    columns = 1 if len(chosen) == 1 else 2
    rows = -(-len(chosen) // columns)
    figure, panels = pyplot.figure(figsize=(4.6 * columns, 1.8 * rows + 0.4), layout="constrained"), []
    for i, name in enumerate(chosen):
        ax = axes(figure.add_subplot(rows, columns, i + 1))
        ax.set_title(name, fontsize="medium", loc="left", **AS_TEXT)
        ax.set_xlabel(xlabel if i >= len(chosen) - columns else "")
        panels.append((ax, table[name].to_numpy().reshape(chains.n_chains, -1)))
    return panels


def trace(chains: "Chains", names: str | Sequence[str] | None = None) -> list[Any]:
    """Each chain's draws of the coefficients and internal hyperparameters. Returns the axes."""
    panels = _panels(chains, names, "Draw")
    for ax, draws in panels:
        ax.plot(draws.T, linewidth=0.5, alpha=0.7)
    return [ax for ax, _ in panels]


def autocorrelation(chains: "Chains", names: str | Sequence[str] | None = None, lags: int = 30) -> list[Any]:
    """Each chain's autocorrelations, with the band that holds 95% of those of independent draws."""
    from pyinla_lite.posterior.diagnostics import autocovariances

    lags = whole(lags, "lags")
    panels = _panels(chains, names, "Lag")
    for ax, draws in panels:
        for chain in draws:
            covariances = autocovariances(chain, min(lags, len(chain) - 1))
            ax.plot(covariances / (covariances[0] or np.nan), linewidth=1)
        band = 1.96 / np.sqrt(draws.shape[1])
        ax.axhspan(-band, band, color=GREY, alpha=0.2, linewidth=0)
    return [ax for ax, _ in panels]
