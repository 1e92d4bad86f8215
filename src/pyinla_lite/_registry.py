"""Look-up of plug-ins (families, components, priors) by their R-INLA names."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from pyinla_lite.errors import InputError, unknown

Entry = TypeVar("Entry")
Registered = TypeVar("Registered")


def _key(name: str) -> str:
    return name.lower().replace("_", "").replace(".", "")


class Registry(Mapping[str, Entry]):
    """Names and what they stand for. Case, dots and underscores do not matter, as in R-INLA.

    Every module of `package` is imported on first use, so a new built-in is one new file.
    """

    def __init__(self, kind: str, package: str | None = None) -> None:
        self.kind = kind
        self._package = package
        self._entries: dict[str, tuple[str, Any]] = {}

    def register(self, *names: str) -> Callable[[Registered], Registered]:
        """Return a decorator that enters a class or function under each of `names`."""

        def enter(entry: Registered) -> Registered:
            for name in names:
                self._entries[_key(name)] = (name, entry)
            return entry

        return enter

    def _loaded(self) -> dict[str, tuple[str, Any]]:
        if self._package:
            for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__):
                importlib.import_module(f"{self._package}.{module.name}")
            self._package = None
        return self._entries

    def __getitem__(self, name: str) -> Entry:
        if not isinstance(name, str):
            raise InputError(f"The {self.kind} must be given by name, in quotes, not as {name!r}.")
        if name not in self:
            raise unknown(self.kind, name, list(self))
        return self._entries[_key(name)][1]

    def spelling(self, name: str) -> str:
        """`name` as it was registered, for code that compares names. An unknown one is left as it is."""
        return self._entries[_key(name)][0] if name in self else name

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and _key(name) in self._loaded()

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(name for name, _ in self._loaded().values()))

    def __len__(self) -> int:
        return len(self._loaded())
