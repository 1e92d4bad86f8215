"""The error of `fit_partitioned` against the whole fit, on Spain's 7,907 municipalities.

Run `python -m validation.partitions`. It needs the full reference data.
"""

import time
import warnings

import numpy as np
import pandas as pd

from pyinla_lite import InlaWarning
from pyinla_lite.scaleout import fit_partitioned
from validation.cases import ROOT, cases, fit_case, inputs


def main() -> None:
    case = cases(large=True).get("spain_bym2")
    if case is None:
        raise SystemExit("The Spanish data are not at hand. Point PYINLA_LITE_SHARED at the reference set.")
    data, graph = inputs(case)
    fit_case(case, data, graph, control_inla={"int_strategy": "eb"})  # loads the compiled kernels
    began = time.process_time()
    whole = fit_case(case, data, graph, num_threads=1)
    eta, risk, _ = whole.summary_linear_predictor, whole.summary_fitted_values, whole.cpo.pit
    rows = [{"partition": "none", "DIC": whole.dic.dic, "WAIC": whole.waic.waic}]
    rows[0]["CPU s"] = time.process_time() - began
    for partition in ("region", 16):
        for k in (0, 1, 2):
            began = time.process_time()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InlaWarning)  # the notes are printed below
                options = {"partition": partition, "k": k, "env": {"g": graph}, "progress": False}
                merged = fit_partitioned(case["formula"], data, case["family"], **options, **case["args"])
            seconds, part = time.process_time() - began, pd.factorize(merged.partition)[0]
            edges = graph.adjacency.tocoo()
            border = data["id"].isin(graph.labels[edges.row[part[edges.row] != part[edges.col]]])
            miss = ((merged.summary_linear_predictor["mean"] - eta["mean"]) / eta["sd"]).abs()
            ratio = merged.summary_linear_predictor["sd"] / eta["sd"]
            rows.append(
                {
                    "partition": partition,
                    "k": k,
                    "mean miss": miss.mean(),
                    "at borders": miss[border].mean(),
                    "worst": miss.max(),
                    "sd ratio 5%": ratio.quantile(0.05),
                    "sd ratio 95%": ratio.quantile(0.95),
                    "risk error %": 100 * np.abs(merged.summary_fitted_values["mean"] / risk["mean"] - 1).mean(),
                    "intercept miss": ((merged.summary_fixed - whole.summary_fixed) / whole.summary_fixed.sd.iloc[0])
                    .iloc[0, 0],
                    "DIC": merged.dic.dic,
                    "WAIC": merged.waic.waic,
                    "CPU s": seconds,
                }
            )  # fmt: skip
            print(
                f"{partition}, k = {k}: converged {merged.converged}", *merged.notes, sep="\n  ", flush=True
            )
    table = pd.DataFrame(rows)
    (ROOT / "validation" / "output").mkdir(exist_ok=True)
    table.to_csv(ROOT / "validation" / "output" / "partitions.csv", index=False)
    print("Misses are in the whole fit's posterior sds.", table.round(2).to_string(index=False), sep="\n")


if __name__ == "__main__":
    main()
