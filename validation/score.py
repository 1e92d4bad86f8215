"""Score the reference cases: `python -m validation.score [core|extended|survival|part of a name ...]`.

Figures are shares of the tolerance, so 1 is the limit. A case that misses R-INLA's tolerance passes only if the
exact posterior sides with us on that measure: the recorded NUTS run if it has the measure, else our sampler.
"""

import sys
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

from pyinla_lite import Fit, InlaWarning
from validation.cases import cases, fit_case, inputs, reference
from validation.measures import measures
from validation.referee import as_reference, sampled


@dataclass
class Score:
    """One case's errors, as shares of the tolerances, and the verdict on each miss."""

    seconds: float
    r_inla: dict[str, float]
    exact: dict[str, float]
    upheld: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def shares(fit: Any, result: dict[str, Any] | None, kind: str, width: float = 1.0) -> dict[str, float]:
    """Each measure over its tolerance."""
    tolerances = reference("tolerances.json")[kind]
    found = measures(fit, result, kind == "exact") if result else {}
    return {name: float(error) / tolerances[name] / width for name, error in found.items()}


def worst(found: dict[str, float]) -> str:
    """The largest share, with its measure."""
    return f"{max(found.values()):.2f} {max(found, key=found.__getitem__)}" if found else ""


def _settle(fit: Fit, theirs: dict[str, Any], score: Score, draws: int) -> None:
    missed = {name: share for name, share in score.r_inla.items() if not share <= 1}
    truth = sampled(fit, draws) if missed.keys() - score.exact.keys() else None
    ours, others = (
        (shares(fit, as_reference(truth), "r-inla"), shares(truth, theirs, "r-inla")) if truth else ({}, {})
    )
    for name, share in missed.items():
        if name in score.exact:
            right, why = score.exact[name] <= 1, f"we use {score.exact[name]:.2f} of the exact tolerance"
        elif truth:
            # Where the true sd is infinite, no two estimates agree within a tolerance, but one is far nearer.
            right = ours[name] < others[name] and ours[name] <= max(1, others[name] / 3)
            why = f"from the sampler we are {ours[name]:.2f}, R-INLA {others[name]:.2f}"
        else:
            right, why = False, "the sampler did not converge"
        (score.upheld if right else score.failures).append(f"{name} {share:.2f}; {why}")


def score_case(case: dict[str, Any], draws: int = 2500) -> Score | None:
    """Fit and score a case; None if its data are not at hand."""
    found = inputs(case)
    if found is None:
        return None
    theirs = reference(f"r-inla/{case['name']}.json")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        began = time.perf_counter()
        fit = fit_case(case, *found)
        seconds = time.perf_counter() - began
        score = Score(
            seconds,
            shares(fit, theirs, "r-inla"),
            shares(fit, reference(f"exact/{case['name']}.json"), "exact"),
        )
        score.failures += [
            f"exact {name} {share:.2f}" for name, share in score.exact.items() if not share <= 1
        ]
        score.failures += fit.convergence.problems
        _settle(fit, theirs, score, draws)
    return score


def main(wanted: list[str]) -> int:
    print(f"{'case':31} {'seconds':>7}  {'against R-INLA':19} {'against exact':19} verdict")
    verdicts = []
    for name, case in cases().items():
        if wanted and not any(part == case["group"] or part in name for part in wanted):
            continue
        score = score_case(case)
        if score is None:
            verdicts.append("skipped")
            print(f"{name:31} skipped: its data are not here")
            continue
        verdicts.append("FAIL" if score.failures else "upheld" if score.upheld else "pass")
        print(
            f"{name:31} {score.seconds:7.2f}  {worst(score.r_inla):19} {worst(score.exact):19} {verdicts[-1]}"
        )
        for line in score.upheld + [f"FAIL {failure}" for failure in score.failures]:
            print(f"    {line}", flush=True)
    print(
        ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in ("pass", "upheld", "FAIL", "skipped"))
    )
    return int("FAIL" in verdicts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
