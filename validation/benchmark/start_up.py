"""What a new process costs, and how soon Ctrl-C stops one."""

import signal
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from validation.benchmark.timing import best_time, best_times, empty_cache
from validation.cases import cases, north_carolina

_IMPORTS = "import numpy, pandas, scipy.sparse, numba, formulaic"
_SMALL_FIT = """
import sys, pandas
from pyinla_lite import Graph, inla
g = Graph.read("nc.graph")
print(inla(sys.argv[1], pandas.read_csv("nc.csv"), "poisson", E="E", progress=False))
"""
_LONG_FIT = """
import signal
import numpy as np
from pyinla_lite import inla
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits a deaf one
data = {"node": np.arange(500**2) + 1, "y": np.random.default_rng(0).poisson(3, 500**2)}
print(flush=True)
inla("y ~ f(node, model='rw2d', nrow=500, ncol=500)", data, "poisson", progress=False)
"""


def _until_exit(interrupted_after: float | None) -> float:
    """The seconds from Ctrl-C to the end of the process, or those of the whole fit."""
    with subprocess.Popen(
        [sys.executable, "-c", _LONG_FIT], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as fit:
        fit.stdout.readline()
        if interrupted_after is not None:
            time.sleep(interrupted_after)
            fit.send_signal(signal.SIGINT)
        began = time.perf_counter()
        fit.wait()
    return time.perf_counter() - began


def main() -> None:
    counties, graph = north_carolina()
    with TemporaryDirectory() as folder, empty_cache():
        counties.drop(columns="geometry").to_csv(Path(folder, "nc.csv"))
        graph.write(Path(folder, "nc.graph"))

        def run(program: str) -> None:
            command = [sys.executable, "-c", program, cases()["nc_poisson_besag"]["formula"]]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)

        first = best_time(lambda: run(_SMALL_FIT), 1)
        second, imports = best_times([lambda: run(_SMALL_FIT), lambda: run(_IMPORTS)], 7, 20)
        print(f"A first process that fits and prints nc_poisson_besag, compiling as it goes: {first:.1f} s.")
        print(
            f"A second: {second:.2f} s, which is {second / imports:.2f} times the {imports:.2f} s of `{_IMPORTS}`."
        )
    whole = _until_exit(None)
    waits = [_until_exit(share * whole) for share in (0.03, 0.2, 0.4, 0.6, 0.7, 0.8)]
    print(
        f"Ctrl-C, at six moments of a 500 × 500 lattice's {whole:.0f} s, stopped it within {max(waits):.1f} s."
    )
