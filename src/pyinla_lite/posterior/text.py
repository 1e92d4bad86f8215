"""The printed summary of a fit."""

import textwrap
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyinla_lite.errors import InlaWarning

if TYPE_CHECKING:
    from pyinla_lite.posterior.fit import Fit


def table_text(table: pd.DataFrame) -> str:
    """A table with one plain line a row, name first, and each row to the digits that its spread supports."""
    cells = [["", *map(str, table.columns)]]
    for name, row in table.iterrows():
        spread = (row["0.975quant"] - row["0.025quant"]) / 4 if "0.975quant" in row else 0.0
        spread = (
            min(spread, abs(row["0.025quant"]) or spread) if name and row.min() > 0 and spread > 1 else spread
        )
        digits = max(3, 2 - int(np.floor(np.log10(spread)))) if 0 < spread < np.inf else 3
        cells.append(
            [str(name), *(f"{v:.{digits}f}" if digits < 8 and abs(v) < 1e7 else f"{v:.4e}" for v in row)]
        )
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in cells
    )


def describe(fit: "Fit") -> str:
    """The model, its tables and criteria, and whatever a reader must know before quoting them."""
    model, record = fit._model, fit.convergence
    used = int(model.responses.used.sum())
    rows = f"{used} rows" + f" and {len(model.index) - used} predicted" * (used < len(model.index))
    parts = [
        f"Formula: {fit.formula}\nFamily: {fit.family} ({model.responses.likelihood.link.name} link), {rows}"
    ]
    if not record.converged:
        parts.append("THE FIT DID NOT CONVERGE. See the notes below.")
    if len(fit.summary_fixed):
        parts.append(f"Fixed effects:\n{table_text(fit.summary_fixed)}")
    if model.terms:
        lines = [f"{term.name}: {term.model}, {len(term.component.ids)} nodes" for term in model.terms]
        parts.append("\n".join(["Random effects:", *lines]))
    if len(fit.summary_hyperpar):
        parts.append(f"Model hyperparameters:\n{table_text(fit.summary_hyperpar)}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InlaWarning)
        parts.append(
            f"Deviance information criterion (DIC): {fit.dic.dic:.2f}, with {fit.dic.p_eff:.2f} effective parameters\n"
            f"Watanabe-Akaike information criterion (WAIC): {fit.waic.waic:.2f}, with {fit.waic.p_eff:.2f} effective parameters\n"
            f"Marginal log-likelihood: {fit.mlik:.2f}"
        )
        if model.follow_up is not None and model.follow_up.by_rank:
            parts[-1] += (
                f"\nAIC of the partial likelihood: {fit.aic.aic:.2f}, with {fit.aic.parameters} parameters"
            )
    model.notes.extend(str(warning.message) for warning in caught)
    hyper = fit.summary_hyperpar
    notes = [*record.problems, *record.repairs, *model.notes]
    notes += [
        f"{name} has a long tail, so its mean and sd say little. Quote its median and interval."
        for name in hyper.index[(hyper["sd"] > 3 * hyper["0.5quant"]) & (hyper["0.025quant"] > 0)]
    ]
    if record.modes > 1:
        notes.append(
            f"The hyperparameters' posterior has {record.modes} modes, so the prior matters. Plot their marginals."
        )
    if notes:
        parts.append(
            "\n".join(
                [
                    "Notes:",
                    *(textwrap.fill(n, 110, initial_indent="- ", subsequent_indent="  ") for n in notes),
                ]
            )
        )
    return "\n\n".join(parts)
