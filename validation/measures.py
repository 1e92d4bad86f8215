"""How far a fit is from a reference result, by the measures that the tolerances name."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite import Fit

_TAILS = ("0.025quant", "0.975quant")


def _rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _errors(ours: pd.DataFrame, theirs: dict[str, Any], size: Any) -> list[float]:
    """The sizes of the errors in means, sds and tails."""
    sd = np.array(theirs["sd"], float)
    ours = ours.iloc[theirs.get("position", range(len(sd)))]
    gaps = {key: size((ours[key].to_numpy() - theirs[key]) / sd) for key in ("mean", *_TAILS)}
    return [gaps["mean"], size(np.log(ours["sd"].to_numpy() / sd)), max(gaps[key] for key in _TAILS)]


def _hyper_errors(fit: Fit, theirs: dict[str, Any]) -> dict[str, float]:
    ours = fit.internal_summary_hyperpar
    if "permilles" not in theirs:
        return {
            "hyper_median": np.abs((ours["0.5quant"].to_numpy() - theirs["0.5quant"]) / theirs["sd"]).max()
        }
    scores = special.ndtri(np.arange(1, 1000) / 1000)
    found = np.array(
        [
            np.interp(row, table, scores)
            for row, table in zip(ours.to_numpy()[:, 2:5], theirs["permilles"], strict=True)
        ]
    )
    low, middle, high = np.abs(found - special.ndtri([0.025, 0.5, 0.975])).max(axis=0)
    return {"hyper_median": middle, "hyper_tail": max(low, high)}


def measures(fit: Fit, result: dict[str, Any], exact: bool) -> dict[str, float]:
    """Every measure that the reference result allows."""
    found: dict[str, float] = {}
    if len(fit.summary_fixed):
        errors = _errors(fit.summary_fixed, result["fixed"], lambda e: float(np.abs(e).max()))
        found |= zip(("fixed_mean", "fixed_sd", "fixed_tail"), errors, strict=True)
    if len(fit.internal_summary_hyperpar):
        found |= _hyper_errors(fit, result["internal_hyperpar"])
    fields = [
        _errors(fit.summary_random[name], table, _rms) for name, table in (result.get("random") or {}).items()
    ]
    if result.get("linear_predictor"):
        fields.append(_errors(fit.summary_linear_predictor, result["linear_predictor"], _rms))
    if fields:
        found |= zip(("field_mean", "field_sd", "field_tail"), np.max(fields, axis=0), strict=True)
    if fit.family == "coxph":  # R-INLA's criteria refer to its expanded rows
        return found
    loo = result.get("cpo") or {}
    if loo.get("cpo"):
        theirs = np.array(loo["cpo"], float)
        counted = np.isfinite(theirs) & (np.array(loo["importance_ess"], float) >= 300 if exact else True)
        rows = np.array(
            loo.get("position", result.get("linear_predictor", {}).get("position", range(len(theirs))))
        )[counted]
        found["log_cpo"] = _rms(fit.cpo.log_cpo[rows] - np.log(theirs[counted]))
        if exact and loo.get("pit"):
            found["pit"] = _rms(fit.cpo.pit[rows] - np.array(loo["pit"], float)[counted])
    for name in ("waic",) if exact else ("dic", "waic"):
        allowance = 1.0 if exact else 1 + 0.02 * result[f"{name}_p_eff"]
        found[name] = abs(getattr(getattr(fit, name), name) - result[name]) / allowance
    return found
