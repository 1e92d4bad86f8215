"""Fast Bayesian inference for latent Gaussian models, written in R-INLA's formulas."""

from pyinla_lite.api import inla
from pyinla_lite.errors import ConvergenceWarning, FitError, FormulaError, InlaError, InlaWarning, InputError
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.marginal import Marginal
from pyinla_lite.spatial.graph import Graph

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "Fit",
    "FitError",
    "FormulaError",
    "Graph",
    "InlaError",
    "InlaWarning",
    "InputError",
    "Marginal",
    "inla",
]
