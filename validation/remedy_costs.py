"""Each remedy's time and memory on the 7,907 Spanish municipalities, against a plain fit's.

python -m validation.remedy_costs
"""

import time
import tracemalloc

import numpy as np
import pandas as pd

from pyinla_lite import Graph, inla
from pyinla_lite.confounding import project
from validation.cases import SHARED

PRIOR = "hyper=list(prec=list(prior='pc.prec', param=c(1, 0.01)))"
FIELDS = {
    "besag": f"id, model='besag', graph=g, scale.model=TRUE, coords=cbind(x, y), {PRIOR}",
    "bym2": f"id, model='bym2', graph=g, coords=cbind(x, y), {PRIOR}",
    "rw2d": f"space, model='rw2d', coords=cbind(x, y), ncol=60, scale.model=TRUE, {PRIOR}",
}


def spain() -> tuple[pd.DataFrame, Graph]:
    """The municipalities, with centroids and simulated covariates: c and d are half smooth, and e is noise."""
    import geopandas

    data = pd.read_csv(SHARED / "data" / "spain.csv")
    centres = geopandas.read_file(SHARED / "data" / "spain.gpkg").set_crs(None, allow_override=True).centroid
    data["x"], data["y"] = centres.x, centres.y
    east, north = ((data[axis] - data[axis].mean()) / data[axis].std() for axis in "xy")
    smooth = np.sin(2 * east) + np.cos(3 * north)
    noise = np.random.default_rng(0).standard_normal((3, len(data)))
    data["c"], data["d"], data["e"] = smooth + noise[0], east + noise[1], noise[2]
    return data, Graph.read(SHARED / "data" / "spain.graph")


def cost(data: pd.DataFrame, graph: Graph, covariates: str, field: str, method: str) -> tuple[float, float]:
    """CPU seconds (the best of three runs) and peak MiB of arrays, for a fit with its main tables."""

    def run() -> float:
        began = time.process_time()
        formula = (
            f"obs ~ {covariates} + f({field}, deconfound={'none' if method == 'projection' else method!r})"
        )
        fit = inla(formula, data, "poisson", E="exp", env={"g": graph}, num_threads=1, progress=False)
        _ = (project(fit) if method == "projection" else fit).summary_fixed, dict(fit.summary_random)
        return time.process_time() - began

    seconds = min(run() for _ in range(3))
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    data, graph = spain()
    for name, covariates in [*((name, "c") for name in FIELDS), ("besag", "c + d + e")]:
        methods = ["none", "rhz", *["spock"] * (name != "rw2d"), "spatial+", "projection"]
        costs = [cost(data, graph, covariates, FIELDS[name], method) for method in methods]
        table = pd.DataFrame(costs, methods, ["seconds", "MiB"])
        print(
            f"{name}: {covariates}",
            table.join(table / table.loc["none"], rsuffix=" ratio").round(2),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
