"""The errors and warnings that pyinla_lite raises, and the wording that they share."""

import difflib
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe

_PACKAGE = os.path.dirname(__file__) + os.sep


class InlaError(Exception):
    """Base class of every error that pyinla_lite raises on purpose."""


class InputError(InlaError, ValueError):
    """The data, a file or an option cannot be used as given."""


class FormulaError(InputError):
    """A mistake in a formula, shown in place."""


class FitError(InlaError, RuntimeError):
    """The computation broke down, and no repair gave an answer."""


class InlaWarning(UserWarning):
    """Base class of every warning that pyinla_lite gives."""


class ConvergenceWarning(InlaWarning):
    """A fit did not converge, or needed a repair that affects its numbers."""


_listener: ContextVar[tuple[list[str], bool] | None] = ContextVar("listener", default=None)


@contextmanager
def noting(notes: list[str], quietly: bool = False) -> Iterator[None]:
    """Add every warning to `notes`, so that it stays with the fit; and, if `quietly`, only do that."""
    outer = _listener.get()
    token = _listener.set((notes, quietly or bool(outer and outer[1])))
    try:
        yield
    finally:
        _listener.reset(token)


def warn(message: str, category: type[InlaWarning] = InlaWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    notes, quietly = _listener.get() or ([], False)
    if message not in notes:
        notes.append(message)
    if quietly:
        return
    frame, level = currentframe(), 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def shown(value: object) -> str:
    """A label as a user would type it: text in quotes, numbers bare."""
    return repr(str(value)) if isinstance(value, str) else str(value)


def some(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items, and say how many more there are."""
    everything = list(items)
    text = ", ".join(shown(item) for item in everything[:limit])
    return text + (f" and {len(everything) - limit} more" if len(everything) > limit else "")


def nearest(name: object, choices: Iterable[object]) -> str | None:
    """The choice that `name` is most likely a misspelling of, if any is close."""
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(name).casefold()[:200], by_folded, n=1)
    return by_folded[close[0]] if close else None


def unknown(kind: str, name: object, choices: Collection[object]) -> InputError:
    """The error for a name that is not among `choices`, suggesting the nearest one."""
    guess = nearest(name, choices)
    hint = f" Did you mean {guess!r}?" if guess else ""
    listing = f" The choices are {some(choices, 30)}." if len(choices) else " There are none to choose from."
    return InputError(f"Unknown {kind} {shown(name)}.{hint}{listing}")
