"""The printed summary of a fit."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyinla_lite.errors import noting

if TYPE_CHECKING:
    from pyinla_lite.posterior.fit import Fit


def row_texts(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows as text, name first, and each row to the digits that its spread supports."""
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
    return cells


def table_text(table: pd.DataFrame) -> str:
    """A table with one plain line a row."""
    cells = row_texts(table)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in cells
    )


def notes(fit: "Fit") -> list[str]:
    """Whatever a reader must know before quoting the fit."""
    record, hyper = fit.convergence, fit.summary_hyperpar
    with noting(fit._model.notes, quietly=True):
        _ = fit.dic, fit.waic
    found = [*record.problems, *record.repairs, *fit._model.notes]
    found += [
        f"{name} has a long tail, so its mean and sd say little. Quote its median and interval."
        for name in hyper.index[(hyper["sd"] > 3 * hyper["0.5quant"]) & (hyper["0.025quant"] > 0)]
    ]
    if record.modes > 1:
        found.append(
            f"The hyperparameters' posterior has {record.modes} modes, so the prior matters. Plot their marginals."
        )
    return list(dict.fromkeys(found))


def notes_text(remarks: Iterable[str]) -> str:
    """Notes as a list, wrapped."""
    return "\n".join(
        textwrap.fill(note, 110, initial_indent="- ", subsequent_indent="  ") for note in remarks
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
    remarks = notes_text(notes(fit))
    lines = [
        f"{name}: {value:.2f}, with {p_eff:.2f} effective parameters"
        for name, value, p_eff in (
            ("Deviance information criterion (DIC)", fit.dic.dic, fit.dic.p_eff),
            ("Watanabe-Akaike information criterion (WAIC)", fit.waic.waic, fit.waic.p_eff),
        )
    ]
    lines.append(f"Marginal log-likelihood: {fit.mlik:.2f}")
    if model.follow_up is not None and model.follow_up.by_rank:
        lines.append(
            f"AIC of the partial likelihood: {fit.aic.aic:.2f}, with {fit.aic.parameters} parameters"
        )
    parts.append("\n".join(lines))
    if remarks:
        parts.append(f"Notes:\n{remarks}")
    return "\n\n".join(parts)
