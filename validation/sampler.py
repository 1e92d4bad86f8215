"""The sampler against long NUTS runs: `python -m validation.sampler [cases]`.

Each difference is divided by the Monte Carlo error of the two runs together, so that it is a standard normal
if both sample the same posterior. Times are CPU seconds on one thread, with warm-up and diagnostics.
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.posterior.chains import Chains
from pyinla_lite.posterior.diagnostics import effective_size
from validation.accuracy import markdown
from validation.cases import cases, fit_case, inputs, reference


def z_scores(chains: Chains, exact: dict[str, Any], fields: bool = False) -> np.ndarray:
    """For the share of draws below each 2.5%, 50% and 97.5% quantile: of the parameters, or of the fields."""
    draws = chains.draws
    pairs = [(draws.fixed, exact["fixed"]), (draws.internal_hyperpar, exact["internal_hyperpar"])]
    if fields:
        pairs = [(draws.random[name], table) for name, table in exact["random"].items()]
    scores = []
    for ours, theirs in pairs:
        values = ours.to_numpy()[:, theirs.get("position", range(len(theirs["sd"])))]
        for p in (0.025, 0.5, 0.975):
            for below in 1.0 * (values < theirs[f"{p}quant"]).T:
                size = effective_size(below.reshape(chains.n_chains, -1), "mean")
                scores.append(
                    (below.mean() - p) / np.sqrt(p * (1 - p) * (1 / size + 1 / exact["sampler"]["min_ess"]))
                )
    return np.array(scores)


def main(names: list[str]) -> None:
    rows = {}
    for name in names or [name for name in cases() if reference(f"exact/{name}.json")]:
        case, exact = cases()[name], reference(f"exact/{name}.json")
        if (given := inputs(case)) is None:
            print(f"{name}: skipped, since its data are not here")
            continue
        fit = fit_case(case, *given, num_threads=1)
        began = time.process_time()
        chains = fit.mcmc(seed=0, progress=False)
        seconds, own, fields = (
            time.process_time() - began,
            z_scores(chains, exact),
            z_scores(chains, exact, True),
        )
        rows[name] = {
            "seconds": f"{seconds:.1f}",
            "least effective size": f"{chains.diagnostics.ess_bulk.min():.0f}",
            "largest R-hat": f"{chains.diagnostics.rhat.max():.3f}",
            "largest z, parameters": f"{np.abs(own).max():.1f}",
            "rms z, field": f"{np.sqrt(np.mean(fields**2)):.2f}",
        }
    print(markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")))


if __name__ == "__main__":
    main(sys.argv[1:])
