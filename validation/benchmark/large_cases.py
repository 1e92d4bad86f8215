"""The ten timing cases, against R-INLA's recorded cost and results."""

import time
import warnings
from typing import Any

import numpy as np

from pyinla_lite import InlaWarning
from validation.benchmark.timing import (
    best_times,
    empty_cache,
    header,
    in_full,
    in_new_process,
    peak_mib,
    row,
    yardstick,
)
from validation.cases import cases, fit_case, inputs, reference
from validation.score import shares, worst


def measure(case: dict[str, Any]) -> tuple[float, float, float, float, str]:
    """Seconds cold, warm, and warm on one thread; the peak memory of one fit; and the worst error."""
    warnings.simplefilter("ignore", InlaWarning)
    data, graph = inputs(case)
    began = time.perf_counter()
    fit = in_full(fit_case(case, data, graph, num_threads=2))
    cold, peak = time.perf_counter() - began, peak_mib()
    error = worst(shares(fit, reference(f"r-inla-large/{case['name']}.json"), "r-inla", width=2))
    del fit
    warm, single = best_times(
        [lambda k=k: in_full(fit_case(case, data, graph, num_threads=k)) for k in (2, 1)], 7, 60
    )
    return cold, warm, single, peak, error


def main() -> None:
    scale, ratios = yardstick(), []
    header(
        "Case",
        "Cold, s",
        "Warm, s",
        "R-INLA, s",
        "Times faster",
        "2 threads against 1",
        "Peak MiB",
        "R-INLA's MiB",
        "Worst error",
    )
    for name, case in cases(large=True).items():
        with empty_cache():
            cold, warm, single, peak, error = in_new_process(measure, case)
        theirs = case["r_inla_cost"]["engine_seconds"] * scale
        ratios.append(theirs / warm)
        row(
            name,
            cold,
            warm,
            theirs,
            ratios[-1],
            single / warm,
            round(peak),
            case["r_inla_cost"]["peak_mib"],
            error,
        )
    if ratios:
        print(f"\nGeometric mean {np.exp(np.log(ratios).mean()):.1f} times faster; least {min(ratios):.1f}.")
    else:
        print("Skipped: the reference folder is not here.")
