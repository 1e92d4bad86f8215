"""Containers whose values are made, and methods that are imported, when they are first asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, Generic, TypeVar

from pyinla_lite.errors import some, unknown

Value = TypeVar("Value")


class _UnknownName(KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class ByName(Mapping[str, Value], Generic[Value]):
    """A dict. An unknown name suggests the nearest."""

    def __init__(self, kind: str, names: Sequence[str], make: Callable[[int], Value]) -> None:
        self._kind, self._make = kind, make
        self._position, self._made = {name: i for i, name in enumerate(names)}, dict[str, Value]()

    def __getitem__(self, name: str) -> Value:
        if name not in self._position:
            raise _UnknownName(unknown(self._kind, name, list(self)))
        if name not in self._made:
            self._made[name] = self._make(self._position[name])
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._position

    def __iter__(self) -> Iterator[str]:
        return iter(self._position)

    def __len__(self) -> int:
        return len(self._position)

    def __repr__(self) -> str:
        return f"<{self._kind}s: {some(self, 10)}>"


class ByPosition(Sequence[Value], Generic[Value]):
    """A list, in the order of a summary table. Its values are many, and are not kept."""

    def __init__(self, count: int, make: Callable[[int], Value]) -> None:
        self._positions, self._make = range(count), make

    def __getitem__(self, i: Any) -> Any:
        found = self._positions[i]
        return [self._make(k) for k in found] if isinstance(found, range) else self._make(found)

    def __len__(self) -> int:
        return len(self._positions)


class Method:
    """A method that is written in another module, as a function whose first argument is the object."""

    def __init__(self, module: str, function: str) -> None:
        self._module, self._function = f"pyinla_lite.{module}", function

    def __get__(self, instance: object, owner: type) -> Callable[..., Any]:
        return getattr(import_module(self._module), self._function).__get__(instance, owner)
