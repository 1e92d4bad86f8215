"""Fast Bayesian inference for latent Gaussian models, written in R-INLA's formulas."""

from importlib import import_module as _import
from typing import Any as _Any

from pyinla_lite.api import inla
from pyinla_lite.errors import ConvergenceWarning, FitError, FormulaError, InlaError, InlaWarning, InputError
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.marginal import Marginal
from pyinla_lite.spatial.graph import Graph

__version__ = "0.1.0"

# Imported on first use, to keep `import pyinla_lite` quick.
_MODULES = ("confounding", "datasets", "plots", "plugins", "scaleout", "survival")
_FUNCTIONS = {
    "compare": "posterior.comparison",
    "expected_counts": "standardisation",
    "fit_many": "scaleout",
    "fit_partitioned": "scaleout",
    "load": "posterior.storage",
    "read_table": "tables.read",
    "standardised_ratios": "standardisation",
}

__all__ = ["ConvergenceWarning", "Fit", "FitError", "FormulaError", "Graph", "InlaError", "InlaWarning"]
__all__ += ["InputError", "Marginal", "inla", *_MODULES, *_FUNCTIONS]


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import(f"{__name__}.{name}")
    if name in _FUNCTIONS:
        return getattr(_import(f"{__name__}.{_FUNCTIONS[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
