"""Whether a spatial field has swallowed a covariate's effect."""

from pyinla_lite.confounding.diagnosis import Diagnosis, diagnose
from pyinla_lite.confounding.projection import Projection, project

__all__ = ["Diagnosis", "Projection", "diagnose", "project"]
