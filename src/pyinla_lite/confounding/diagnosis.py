"""The coefficients without a spatial field, with it, and under each remedy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pyinla_lite._options import choice
from pyinla_lite.api import inla
from pyinla_lite.confounding import variants
from pyinla_lite.confounding.projection import Projection, project
from pyinla_lite.errors import FitError, InputError, warn
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.model.deconfound import FIRST_STAGE_NOTES, REMEDIES
from pyinla_lite.model.fixed import INTERCEPT
from pyinla_lite.model.random import term_name
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.marginal import check_level
from pyinla_lite.posterior.text import notes_text

METHODS = (*REMEDIES, "projection")
NO_FIELD, FIELD = "no field", "field"
_NO_COVARIATES = "The formula has no covariates, so nothing can be confounded with the field."


@dataclass(frozen=True)
class Diagnosis:
    """`table` has a row for each coefficient and method; `plot()` draws it.

    Its columns are the posterior `mean` and `sd`, the HPD interval from `low` to `high`, and the
    `variance_inflation`: the posterior variance over that with no field. `fits` has each method's fit, and
    `skipped` says why a remedy could not apply.
    """

    table: pd.DataFrame
    fits: Mapping[str, Fit | Projection]
    skipped: Mapping[str, str]
    level: float

    def plot(self, coefficients: str | Sequence[str] | None = None, *, ax: Any = None) -> Any:
        """A forest plot of the means and HPD intervals. Returns its axes."""
        from pyinla_lite.plots.forest import forest

        return forest(self.fits, coefficients, level=self.level, ax=ax)

    def __repr__(self) -> str:
        notes = [f"{method} was skipped. {reason}" for method, reason in self.skipped.items()]
        notes += [
            f"The fit for {method!r} DID NOT CONVERGE. {' '.join(fit.convergence.problems)}"
            for method, fit in self.fits.items()
            if isinstance(fit, Fit) and not fit.convergence.converged
        ]
        if isinstance(plus := self.fits.get("spatial+"), Fit):
            notes += plus._model.scope.memory[FIRST_STAGE_NOTES]
        if {"rhz", "spock", "projection"} & set(self.fits):
            notes.append(
                "RHZ, SPOCK and the projection credit the covariates with the spatial variation that lines "
                "up with them. They do not adjust for a spatial confounder, and their intervals can be too narrow."
            )
        table = self.table.to_string(float_format="{:.4g}".format)
        return "\n".join(
            [f"Coefficients, with {100 * self.level:g}% HPD intervals:", table, "", notes_text(notes)]
        ).strip()


def diagnose(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    methods: str | Sequence[str] | None = None,
    term: str | None = None,
    level: float = 0.95,
    **options: Any,
) -> Diagnosis:
    """Fit a model without its spatial field, with it, and under each remedy. `options` are those of `inla`.

    `methods` chooses among 'rhz', 'spock', 'spatial+' and 'projection'; one that cannot apply is then an
    error. By default all are tried, and such a one is skipped with a warning. `term` names the f() term, if
    several are spatial. For SPOCK, `coords=` may stand beside `graph=` in the formula.
    """
    level, parsed = check_level(level), parse_formula(formula)
    asked = METHODS if methods is None else [methods] if isinstance(methods, str) else list(methods)
    asked = list(dict.fromkeys(choice(method, "method", METHODS) for method in asked))
    call = variants.spatial_term(parsed, term)
    if options.get("lincomb") is not None:
        raise InputError("diagnose compares coefficients, and takes no lincomb. Pass it to inla().")
    if not parsed.fixed and len(parsed.random) == 1:
        raise InputError(_NO_COVARIATES)

    baseline = inla(variants.without(parsed, call), data, family, **options)
    names = [name for name in baseline.summary_fixed.index if name != INTERCEPT]
    if not names:
        raise InputError(_NO_COVARIATES)
    spatial = inla(variants.remedied(parsed, call, "none"), data, family, **options)
    fits: dict[str, Fit | Projection] = {NO_FIELD: baseline, FIELD: spatial}
    skipped = {}
    for method in asked:
        try:
            if method == "projection":
                fits[method] = project(spatial, term_name(call))
            else:
                fits[method] = inla(variants.remedied(parsed, call, method), data, family, **options)
        except (InputError, FitError) as error:
            if methods is not None:
                raise
            skipped[method] = str(error).partition("\n")[0]
            warn(f"{method} was skipped. {skipped[method]}")
    sizes = {method: len(fit._model.index) for method, fit in fits.items() if isinstance(fit, Fit)}
    if len(set(sizes.values())) > 1:
        raise InputError(
            f"Missing values leave the fits with different numbers of rows ({sizes}), so they do not compare. "
            "Drop the rows with no area or coordinates first."
        )
    return Diagnosis(_table(fits, names, level), fits, skipped, level)


def _table(fits: Mapping[str, Fit | Projection], names: list[str], level: float) -> pd.DataFrame:
    rows = [
        [*fit.summary_fixed.loc[name, ["mean", "sd"]], *fit.marginals_fixed[name].hpd(level)]
        for name in names
        for fit in fits.values()
    ]
    index = pd.MultiIndex.from_product([names, list(fits)], names=["coefficient", "method"])
    table = pd.DataFrame(rows, index, ["mean", "sd", "low", "high"])
    baseline = fits[NO_FIELD].summary_fixed["sd"][names].to_numpy().repeat(len(fits))
    return table.assign(variance_inflation=(table["sd"] / baseline) ** 2)
