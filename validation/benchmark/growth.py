"""Time and memory against size, on simulated Poisson counts."""

import numpy as np
import pandas as pd

from pyinla_lite import Graph, inla
from validation.benchmark.timing import best_time, header, in_full, in_new_process, peak_mib, row
from validation.cases import ROOT

SIZES = {"rows": (20_000, 200_000, 2_000_000), "lattice nodes": (100**2, 316**2, 1000**2)}


def measure(kind: str, size: int) -> tuple[float, float]:
    """Rows fall on one map of 8,100 areas. A lattice has one row a node."""
    rng, side = np.random.default_rng(0), 90 if kind == "rows" else round(size**0.5)
    node = np.arange(size) % side**2
    surface = np.sin(node % side / side * 9) * np.cos(node // side / side * 7) / 2
    data = pd.DataFrame({"node": node + 1, "x": rng.normal(size=size)})
    data["y"] = rng.poisson(np.exp(1 + 0.3 * data.x + surface))
    field = "model='besag', graph=g" if kind == "rows" else f"model='rw2d', nrow={side}, ncol={side}"
    env = {"g": Graph.lattice(90, 90)}
    seconds = best_time(
        lambda: in_full(inla(f"y ~ x + f(node, {field})", data, "poisson", env=env, progress=False)), 3, 60
    )
    return seconds, peak_mib()


def main() -> None:
    from matplotlib.figure import Figure

    figure = Figure((5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    header("Size", "Seconds", "Peak MiB", "Growth in time", "Growth in memory")
    for kind, sizes in SIZES.items():
        found = []
        for size in sizes:
            found.append(in_new_process(measure, kind, size))
            growth = np.divide(found[-1], found[-2]) if len(found) > 1 else ("", "")
            row(f"{size:,} {kind}", found[-1][0], round(found[-1][1]), *growth)
        axes.loglog(sizes, [seconds for seconds, _ in found], "o-", label=kind)
    axes.set(xlabel="Size", ylabel="Seconds, with every table and criterion")
    axes.grid(alpha=0.3)
    axes.legend()
    path = ROOT / "validation" / "output" / "time-against-size.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"\nDrawn in {path.relative_to(ROOT)}.")
