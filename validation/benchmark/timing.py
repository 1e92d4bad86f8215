"""Clocks, fresh processes, and the yardstick that carries recorded times over to this machine."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from pyinla_lite import Fit, InlaWarning
from pyinla_lite.latent.base import Component
from pyinla_lite.latent.rw2d import ThinPlate

# One core of the machine on which R-INLA's times were recorded.
RECORDED_GFLOPS, RECORDED_SPLU = 54.0, 0.34


def best_times(works: list[Callable[[], Any]], repeats: int, patience: float) -> list[float]:
    """The least wall-clock time of each. They take turns, so that a slow spell of the machine hits them alike.

    Repeats stop once `patience` seconds have gone.
    """
    times: list[list[float]] = [[] for _ in works]
    while len(times[0]) < repeats and sum(map(sum, times)) < patience:
        for work, own in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            own.append(time.perf_counter() - began)
    return [min(own) for own in times]


def best_time(work: Callable[[], Any], repeats: int = 3, patience: float = 10.0) -> float:
    """The least of a few wall-clock times."""
    return best_times([work], repeats, patience)[0]


def in_full(fit: Fit) -> Fit:
    """Compute all that R-INLA's time covers: every table, DIC, WAIC, CPO, PIT and the marginal likelihood."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        _ = fit.summary_fixed, fit.summary_hyperpar, dict(fit.summary_random), fit.summary_linear_predictor
        _ = fit.summary_fitted_values, fit.dic, fit.waic, fit.cpo.pit, fit.mlik
    return fit


def peak_mib() -> float:
    """This process's largest resident size. On Linux, getrusage would count its parent's too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a function in a fresh interpreter."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def empty_cache() -> Iterator[None]:
    """New processes find nothing compiled, as after a fresh install."""
    before = dict(os.environ)
    with TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


def plus_identity(field: Component) -> sparse.csc_matrix:
    """A field's structure matrix, plus the identity."""
    lower = sparse.coo_matrix((field.precision(np.zeros(1)), (field.rows, field.cols)), (field.size,) * 2)
    return sparse.csc_matrix(lower + sparse.tril(lower, -1).T + sparse.eye(field.size))


def yardstick() -> float:
    """What a recorded time would be here: the geometric mean of this core's dense and sparse slowness."""
    dense, lattice = np.random.default_rng(0).random((2000, 2000)), plus_identity(ThinPlate(200, 200))
    with threadpool_limits(1):
        gflops = 16 / best_time(lambda: dense @ dense)
        seconds = best_time(lambda: splu(lattice, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}))
        with ThreadPoolExecutor(2) as pool:
            ceiling = 32 / gflops / best_time(lambda: list(pool.map(np.matmul, [dense] * 2, [dense] * 2)))
    print(f"Two independent dgemms on two threads run {ceiling:.2f} times as fast as on one.")
    scale = float(np.sqrt(RECORDED_GFLOPS / gflops * seconds / RECORDED_SPLU))
    print(
        f"Yardstick: dgemm {gflops:.0f} GFLOP/s, splu {seconds:.2f} s. Recorded times are multiplied by {scale:.2f}.\n"
    )
    return scale


def row(*cells: Any) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(*cells: str) -> None:
    """The head of a Markdown table."""
    row(*cells)
    row(*["---"] * len(cells))
