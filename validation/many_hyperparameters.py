"""The error of the default integration above two hyperparameters, against a full grid."""

import warnings

from pyinla_lite import InlaWarning
from validation.benchmark.timing import header, row
from validation.cases import cases, fit_case, inputs
from validation.measures import measures
from validation.referee import as_reference

# A reference case, and the family that it is fitted with here.
MODELS = [
    ("nc_poisson_bym2", "nbinomial"),
    ("scotland_islands_bym2", "nbinomial"),
    ("zambia_gaussian_besag", "gaussian"),
    ("glasgow_spacetime", "poisson"),
    ("drivers_gaussian_ar1_seasonal", "gaussian"),
]
SHOWN = ("fixed_mean", "fixed_sd", "field_mean", "field_sd", "hyper_median")


def main() -> None:
    warnings.simplefilter("ignore", InlaWarning)
    header(
        "Case",
        "Family",
        "Hyperparameters",
        "Points",
        "Grid's points",
        *(f"`{name}`" for name in SHOWN),
        "`mlik`",
    )
    for name, family in MODELS:
        case = cases().get(name)
        if case and (found := inputs(case)):
            usual, grid = (
                fit_case(case | {"family": family}, *found, control_inla={"int_strategy": how})
                for how in ("auto", "grid")
            )
            errors, record = measures(usual, as_reference(grid), exact=False), usual.convergence
            counts = (
                len(usual.summary_hyperpar),
                f"{record.points} ({record.int_strategy})",
                grid.convergence.points,
            )
            row(
                name,
                family,
                *counts,
                *(f"{errors[key]:.3f}" for key in SHOWN),
                f"{usual.mlik - grid.mlik:+.2f}",
            )


if __name__ == "__main__":
    main()
