"""Running independent tasks in line, on an executor or on Dask, and keeping their errors and warnings."""

import pickle
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyinla_lite.errors import InlaError, InlaWarning, InputError


class Failure(InlaError):
    """What stands in the place of a result that could not be had. `error` is the exception itself."""

    def __init__(self, error: BaseException, traceback: str = "") -> None:
        super().__init__(error, traceback)
        self.error, self.traceback = error, traceback

    def __str__(self) -> str:
        return f"{type(self.error).__name__}: {self.error}"

    def __repr__(self) -> str:
        return f"<Failure: {self!s:.200}>"


class Results(list[Any]):
    """One result or `Failure` for each model, in order. `warnings[i]` lists what model i warned of."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[list[Warning]] = []

    @property
    def failures(self) -> dict[int, Failure]:
        """The failures, by position."""
        return {i: result for i, result in enumerate(self) if isinstance(result, Failure)}


class _WarningRouter:
    """Gives each thread its own warnings. `warnings.catch_warnings` alone would mix up those of threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._logs: dict[int, list[list[Warning]]] = {}

    def _show(self, message: Any, *details: Any, **more: Any) -> None:
        logs = self._logs.get(threading.get_ident())
        if logs:
            logs[-1].append(message)
        else:
            self._original(message, *details, **more)

    @contextmanager
    def collect(self) -> Iterator[list[Warning]]:
        thread, log = threading.get_ident(), list[Warning]()
        with self._lock:
            if not self._logs:
                self._saved, self._original = warnings.catch_warnings(), warnings.showwarning
                self._saved.__enter__()
                warnings.simplefilter("always", InlaWarning)
                warnings.showwarning = self._show  # type: ignore[assignment]
            self._logs.setdefault(thread, []).append(log)
        try:
            yield log
        finally:
            with self._lock:
                self._logs[thread].pop()
                if not self._logs[thread]:
                    del self._logs[thread]
                if not self._logs:
                    self._saved.__exit__(None, None, None)


collect_warnings = _WarningRouter().collect


def _portable(error: Any, substitute: type[Exception]) -> Any:
    """An exception that cannot be unpickled would break a whole pool of processes."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return substitute(f"{type(error).__name__}: {error}")
    return error.with_traceback(None)


class _Task:
    """A call that returns its failure and its warnings. Dask leaves the inside of a plain object alone."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self.function = function

    def __call__(self) -> tuple[Any, list[Warning]]:
        with collect_warnings() as log:
            try:
                result = self.function()
            except Exception as error:
                text = traceback.format_exc()
                result = Failure(_portable(error, RuntimeError), text)
        return result, [_portable(warning, UserWarning) for warning in log]


def check_executor(executor: Any) -> None:
    """Refuse what cannot run tasks."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            "executor must be a concurrent.futures executor or a Dask Client, such as ProcessPoolExecutor(4), "
            f"not {executor!r:.60}."
        )


def _submitted(tasks: list[_Task], executor: Any) -> Iterator[tuple[Any, list[Warning]]]:
    # Unless told that a call is impure, Dask hashes its data to name it.
    extra = {"pure": False} if hasattr(executor, "scheduler_info") else {}
    waiting: list[Any] = []
    try:
        for task in tasks:
            try:
                waiting.append(executor.submit(task, **extra))
            except Exception as error:
                waiting.append(Failure(error, traceback.format_exc()))
        outcome: tuple[Any, list[Warning]]
        for i, future in enumerate(waiting):
            try:
                outcome = (future, []) if isinstance(future, Failure) else future.result()
            except Exception as error:  # the task or its result could not be sent, or its worker is gone
                outcome = Failure(error, traceback.format_exc()), []
            waiting[i] = None
            yield outcome
    finally:
        for future in waiting:
            if hasattr(future, "cancel"):
                future.cancel()


def run_all(functions: Sequence[Callable[[], Any]], executor: Any, progress: bool) -> Results:
    """Call each function. An interrupt cancels those that have not started."""
    from tqdm import tqdm

    tasks, results = [_Task(function) for function in functions], Results()
    outcomes: Any = (task() for task in tasks) if executor is None else _submitted(tasks, executor)
    try:
        with tqdm(total=len(tasks), unit=" fits", delay=2, leave=False, disable=not progress) as bar:
            for result, caught in outcomes:
                results.append(result)
                results.warnings.append(caught)
                bar.update()
    finally:
        outcomes.close()
    return results
