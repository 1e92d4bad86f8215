"""Time Knorr-Held's four interactions on Glasgow, and type 4 on a simulated 1,000 areas × 10 years.

    python -m validation.space_time

Times are CPU seconds on one thread, after a first fit has compiled the kernels, with DIC, WAIC and CPO.
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from pyinla_lite import Graph, InlaWarning, inla
from validation.cases import SHARED

PRIOR = "scale.model=TRUE, prior='pc.prec', param=c(1, 0.01)"
FORMULA = (
    f"observed ~ f(id, model='bym2', graph=g) + f(t, model='rw1', {PRIOR})"
    f" + f(id, model='knorrheld', graph=g, time=t, type=kind, {PRIOR})"
)
INTERACTION_SD = 0.1


def _root(structure: np.ndarray) -> np.ndarray:
    """B, such that BBᵀ is the covariance under `structure`, scaled to a typical variance of 1."""
    roots, axes = np.linalg.eigh(structure)
    root = axes[:, 1:] / np.sqrt(roots[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def simulated(areas: int, years: int) -> tuple[pd.DataFrame, Graph]:
    """Counts of about 20 on a random planar map, with main effects and a type 4 interaction."""
    rng = np.random.default_rng(0)
    triangles = Delaunay(rng.random((areas, 2))).simplices + 1
    graph = Graph.from_edges(np.concatenate([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])]))
    steps = np.diff(np.eye(years), axis=0)
    space, walk = _root(np.diag(graph.degrees) - graph.adjacency.toarray()), _root(steps.T @ steps)
    both = INTERACTION_SD * walk @ rng.normal(size=(years - 1, areas - 1)) @ space.T
    eta = both + 0.3 * space @ rng.normal(size=areas - 1) + 0.1 * walk @ rng.normal(size=(years - 1, 1))
    t, area = np.indices(eta.shape).reshape(2, -1) + 1
    data = pd.DataFrame({"id": area, "t": t, "expected": 20.0, "truth": both.ravel()})
    return data.assign(observed=rng.poisson(20 * np.exp(eta.ravel()))), graph


def timed(name: str, data: pd.DataFrame, graph: Graph, kind: int) -> dict[str, object]:
    """One fit's cost and results."""
    start, env = time.process_time(), {"g": graph, "kind": kind}
    fit = inla(FORMULA, data, "poisson", E="expected", env=env, num_threads=1, progress=False)
    row = {"data": name, "type": kind, "dic": fit.dic.dic, "waic": fit.waic.waic}
    row |= {"flagged CPOs": (fit.cpo.failure > 0).sum(), "seconds": time.process_time() - start}
    row |= {"sd": fit.summary_hyperpar.loc["Precision for id:t", "0.5quant"] ** -0.5}
    if "truth" in data:
        table = fit.summary_random["id:t"]
        row["covered"] = data.truth.between(table["0.025quant"], table["0.975quant"]).mean()
    return row | {"constraints": fit._model.latent.constraints.count, "converged": fit.convergence.converged}


def basis_error() -> float:
    """The largest gap, in sds, between type 4's 95% limits and those with every constraint spelt out.

    Counts are near 1, where skewness matters, and the second fit takes every correlation.
    """
    data, graph = simulated(100, 6)
    data = data.assign(y=np.random.default_rng(1).poisson(np.exp(6 * data.truth)), row=data.index + 1)
    steps, laplacian = np.diff(np.eye(6), axis=0), np.diag(graph.degrees) - graph.adjacency.toarray()
    scaled = [
        R * np.exp(np.log(np.linalg.pinv(R, 1e-10).diagonal()).mean()) for R in (steps.T @ steps, laplacian)
    ]
    sums = np.r_[np.kron(np.ones(6), np.eye(100)), np.kron(np.eye(6), np.ones(100))]
    env = {"g": graph, "R": np.kron(*scaled), "sums": {"A": sums, "e": np.zeros(106)}}

    def interaction(term: str, strategy: str) -> pd.DataFrame:
        formula, control = f"y ~ f({term}, prior='pc.prec')", {"strategy": strategy}
        fit = inla(formula, data, "poisson", env=env, control_inla=control, num_threads=1, progress=False)
        return next(iter(fit.summary_random.values()))

    ours = interaction("id, model='knorrheld', graph=g, time=t, type=4", "auto")
    plain = interaction("row, model='generic0', Cmatrix=R, extraconstr=sums", "ep")
    return max(
        ((ours[limit] - plain[limit]) / plain["sd"]).abs().max() for limit in ("0.025quant", "0.975quant")
    )


def main() -> None:
    """Print the table."""
    warnings.filterwarnings("ignore", "WAIC is unreliable|CPO and PIT are unreliable", InlaWarning)
    timed("warm-up", *simulated(100, 4), 4)
    rows, folder = [], SHARED / "data"
    if (folder / "glasgow.csv").exists():
        glasgow = pd.read_csv(folder / "glasgow.csv"), Graph.read(folder / "glasgow.graph")
        rows += [timed("Glasgow, 271 × 5", *glasgow, kind) for kind in (1, 2, 3, 4)]
    else:
        print("The Glasgow data are not at hand, and are skipped.")
    rows.append(timed("simulated, 1,000 × 10", *simulated(1000, 10), 4))
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    print(f"With counts near 1, the sparse basis moves a 95% limit by at most {basis_error():.3f} sd.")


if __name__ == "__main__":
    main()
