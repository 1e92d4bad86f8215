"""Many fits at once, on one computer or on a cluster."""

from pyinla_lite.scaleout.many import fit_many
from pyinla_lite.scaleout.merge import PartitionedFit
from pyinla_lite.scaleout.partitioned import fit_partitioned
from pyinla_lite.scaleout.tasks import Failure, Results

__all__ = ["Failure", "PartitionedFit", "Results", "fit_many", "fit_partitioned"]
