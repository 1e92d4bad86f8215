"""Many fits at once, on this machine or on a cluster."""

from pyinla_lite.scaleout.many import fit_many
from pyinla_lite.scaleout.tasks import Failure, Results

__all__ = ["Failure", "Results", "fit_many"]
