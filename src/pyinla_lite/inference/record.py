"""What a fit says about its own progress and convergence."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pyinla_lite.errors import ConvergenceWarning, warn

_QUIET_SECONDS = 2.0


@dataclass
class Convergence:
    """How the fit went.

    `gradient_norm` is the length of the Newton step that remained at the hyperparameters' mode, in sds.
    `problems` says why `converged` is false. `repairs` lists what was done to get an answer.
    """

    converged: bool = True
    iterations: int = 0
    gradient_norm: float = 0.0
    strategy: str = ""
    int_strategy: str = ""
    points: int = 0
    modes: int = 1
    factorisations: int = 0
    repairs: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    def _add_repair(self, message: str) -> None:
        """Record a repair, once."""
        if message not in self.repairs:
            self.repairs.append(message)

    def _add_problem(self, message: str) -> None:
        """Record, and warn of, a reason not to trust the numbers."""
        self.converged = False
        if message not in self.problems:
            self.problems.append(message)
            warn(message, ConvergenceWarning)


class Progress:
    """Times the stages of a fit, and shows a bar on standard error once the fit has lasted two seconds."""

    def __init__(self, shown: bool = True) -> None:
        self.timings: dict[str, float] = {}
        self.factorisations = 0
        self._shown, self._began, self._lock = shown, time.perf_counter(), threading.Lock()
        self._stage, self._count = "", 0
        self._bar: Any = None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time one stage."""
        self._stage, began = name, time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - began

    def tick(self, factorisations: int) -> None:
        """Count one value of θ."""
        with self._lock:
            self.factorisations += factorisations
            self._count += 1
            if self._bar is not None:
                self._bar.set_description_str(self._stage, refresh=False)
                self._bar.update()
            elif self._shown and sys.stderr and time.perf_counter() - self._began > _QUIET_SECONDS:
                from tqdm import tqdm

                self._bar = tqdm(desc=self._stage, initial=self._count, unit=" points", leave=False)

    def close(self) -> None:
        """Take the bar down."""
        with self._lock:
            self._shown = False
            if self._bar is not None:
                self._bar.close()
                self._bar = None
