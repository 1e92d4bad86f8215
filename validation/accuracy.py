"""Each strategy's distance from the exact posterior, beside R-INLA's: `python -m validation.accuracy`.

Errors are by the measures of `validation.measures`. Times are CPU seconds on one thread for the fit and all its
summaries and criteria, after a first fit has loaded the code. Arguments narrow the strategies or the cases.
"""

import sys
import time
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite import Fit, InlaWarning, InputError
from pyinla_lite.posterior.mixture import COLUMNS
from validation.cases import ROOT, cases, fit_case, inputs, reference
from validation.measures import measures

STRATEGIES = ("auto", "ep", "laplace", "simplified.laplace", "vb", "gaussian")


def as_fit(result: dict[str, Any], family: str) -> Any:
    """R-INLA's stored result, with as much of a fit's face as scoring needs. It has no PIT."""

    def table(columns: dict[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({key: columns[key] for key in COLUMNS if key in columns}).reindex(columns=COLUMNS)

    log_cpo = np.log(np.array(result["cpo"]["cpo"], float))
    return SimpleNamespace(
        family=family,
        summary_fixed=table(result["fixed"]),
        internal_summary_hyperpar=table(result["internal_hyperpar"]),
        summary_random={name: table(columns) for name, columns in result["random"].items()},
        summary_linear_predictor=table(result["linear_predictor"]),
        cpo=SimpleNamespace(log_cpo=log_cpo, pit=np.full(len(log_cpo), np.nan)),
        waic=SimpleNamespace(waic=result["waic"]),
    )


def _timed(case: dict[str, Any], given: Any, strategy: str) -> tuple[Fit, float]:
    began = time.process_time()
    fit = fit_case(case, *given, num_threads=1, control_inla={"strategy": strategy})
    _ = fit.summary_fixed, fit.summary_hyperpar, dict(fit.summary_random), fit.summary_linear_predictor
    _ = fit.dic, fit.waic, fit.cpo
    return fit, time.process_time() - began


def scores(names: list[str], strategies: list[str]) -> pd.DataFrame:
    """A row for each case and method."""
    rows = {}
    for name in names:
        case, exact = cases()[name], reference(f"exact/{name}.json")
        if (given := inputs(case)) is None:
            print(f"{name}: skipped, since its data are not here")
            continue
        theirs = reference(f"r-inla/{name}.json")
        rows[name, "R-INLA"] = measures(as_fit(theirs, case["family"]), exact, True)
        for timed in cases(large=True).values():  # R-INLA was timed on few of these
            if all(timed.get(key) == case.get(key) for key in ("data", "formula", "family", "args")):
                rows[name, "R-INLA"]["seconds"] = timed["r_inla_cost"]["engine_seconds"]
        _timed(case, given, "auto")
        for strategy in strategies:
            try:
                fit, seconds = _timed(case, given, strategy)
            except InputError as refusal:
                print(f"{name}: {refusal}")
                continue
            rows[name, strategy] = {**measures(fit, exact, True), "seconds": seconds}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["case", "method"])


def markdown(table: pd.DataFrame) -> str:
    """A table of text, with its index."""
    lines = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def report(table: pd.DataFrame) -> str:
    """The worst error of each method by measure, then each case's worst share of its tolerance and its time."""
    limits = pd.Series(reference("tolerances.json")["exact"])
    methods = [m for m in (*STRATEGIES, "R-INLA") if m in table.index.unique("method")]
    shares = (table[limits.index] / limits).max(axis=1)
    worst = table[limits.index].groupby("method").max().T[methods]
    worst.insert(0, "tolerance", limits)
    worst = worst.map(lambda value: "" if np.isnan(value) else f"{value:.3f}").rename_axis("measure")
    held = (shares <= 1).groupby("method").agg(lambda passed: f"{passed.sum()} of {len(passed)}")
    worst.loc["cases within all"] = ["", *held[methods]]
    cells = shares.map("{:.1f}".format) + table.seconds.map(" ({:.2f} s)".format, na_action="ignore").fillna(
        ""
    )
    return f"{markdown(worst)}\n\n{markdown(cells.unstack(sort=False)[methods].fillna('refused'))}"


def main(arguments: list[str]) -> None:
    names = [name for name in cases() if reference(f"exact/{name}.json")]
    if strangers := set(arguments) - {*names, *STRATEGIES}:
        sys.exit(f"Neither a strategy nor a case with an exact result: {', '.join(strangers)}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        table = scores(
            *([x for x in every if x in arguments] or list(every) for every in (names, STRATEGIES))
        )
    (ROOT / "validation" / "output").mkdir(exist_ok=True)
    table.to_csv(ROOT / "validation" / "output" / "accuracy.csv")
    print(report(table))


if __name__ == "__main__":
    main(sys.argv[1:])
