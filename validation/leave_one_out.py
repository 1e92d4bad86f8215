"""CPO and PIT before any refit, against a refit without each row: are the right rows flagged?

python -m validation.leave_one_out
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite import Fit, InlaWarning, fit_many, inla
from pyinla_lite.posterior.pit import pit_bounds
from validation.cases import cases, fit_case, inputs

OFF = 0.1  # in log CPO
CASES = [
    "nc_poisson_glm", "nc_poisson_besag", "nc_binomial_besag", "slovenia_poisson_besag",
    "scotland_islands_besag", "seeds_binomial_iid", "bacteria_bernoulli_iid", "lattice_zip0",
]  # fmt: skip
SMALL = {
    "gaussian": "y ~ x",
    "poisson": "y ~ x + f(pair, prior='pc.prec')",
    "gamma": "y ~ x",
    "nbinomial": "y ~ x",
}


def models() -> Iterator[tuple[str, Any]]:
    """Reference cases and 20-row simulations, as they are and with one gross outlier."""
    known, rng = cases(), np.random.default_rng(2)
    for name in CASES:
        if name in known and (found := inputs(known[name])):
            data, graph = found
            yield "Reference cases", partial(fit_case, known[name], data, graph, num_threads=1)
            if "binomial" not in known[name]["family"] or name.startswith("nc_"):
                response, spoilt = known[name]["formula"].split()[0], data.copy()
                spoilt.loc[9, response] = 10 * (data[response][9] + 3)
                yield "The same, one outlier", partial(fit_case, known[name], spoilt, graph, num_threads=1)
    for family, formula in [*SMALL.items()] * 2:
        x = rng.normal(size=20)
        y = {"gaussian": rng.normal(x), "gamma": rng.gamma(4, np.exp(x) / 4)}.get(
            family, rng.poisson(np.exp(1 + x / 2))
        )
        for label, extra in (("20 simulated rows", 0), ("20 rows, one outlier", 40)):
            data = {"x": x, "pair": np.arange(20) // 2, "y": y + extra * (np.arange(20) == 0)}
            yield label, partial(inla, formula, data, family, progress=False, num_threads=1)


def against_refits(fit: Fit) -> pd.DataFrame:
    """For the 20 most doubtful rows and 20 others, evenly spaced: whether each is flagged, and its errors."""
    rows = fit._pointwise
    order, chosen = np.argsort(-rows.doubt), np.zeros(len(rows.doubt), bool)
    chosen[order[:20]] = chosen[order[np.linspace(0, len(order) - 1, 21).astype(int)]] = True
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        pit = pit_bounds(fit._model.latent, fit._posterior, rows)[1]
        exact = fit.refit_cpo(chosen, progress=False)
    errors = {"log_cpo": np.abs(rows.log_cpo - exact.log_cpo), "pit": np.abs(pit - exact.pit)}
    return pd.DataFrame({"flagged": rows.doubt > 1, **errors})[chosen]


def summary(rows: pd.DataFrame) -> dict[str, float]:
    off, passed = rows.log_cpo > OFF, rows[~rows.flagged]
    return {
        "rows": len(rows),
        "off": off.sum(),
        "off and flagged": (off & rows.flagged).sum(),
        "needlessly flagged": (~off & rows.flagged).sum(),
        "unflagged: rms log CPO": np.sqrt((passed.log_cpo**2).mean()),
        "worst log CPO": passed.log_cpo.max(),
        "worst PIT": passed.pit.max(),
    }


def main() -> None:
    labels, fits = zip(*models(), strict=True)
    rows = pd.concat(fit_many(fits, reduce=against_refits, progress=False), keys=labels)
    table = pd.DataFrame({label: summary(part) for label, part in rows.groupby(level=0, sort=False)})
    print(table.T.round(3).to_string())


if __name__ == "__main__":
    main()
