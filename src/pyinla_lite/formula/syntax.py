"""One grammar for R's spelling and Python's. Every node remembers where in the text it came from."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyinla_lite.errors import FormulaError

MAX_LENGTH = 100_000
MAX_DEPTH = 60

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#[^\r\n]*|(?:base|stats|splines|Matrix|INLA)::)  # R's packages need no naming
      | (?P<number>(?:[0-9]{1,300}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<name>(?:[^\W\d]|\.)[\w.]*|`[^`]+`)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>%in%|%%|%/%|\*\*|[<>=!]=|[-+*/^:~=<>&|!$,()\[\]{}])""",
    re.VERBOSE,
)
# From the loosest binding to the tightest, as in R.
_LEVELS = ["~", "|", "&", "!", "== != < > <= >=", "+ -", "* /", "%% %/% %in%", ":", "sign", "^"]
_BINDING = {symbol: level + 1 for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "NULL": None, "None": None}


@dataclass(frozen=True)
class Node:
    """A piece of a formula.

    `kind` is one of: name, literal, call, unary, chain (operands joined by the operators in `value`),
    group (in parentheses), list, dict (keys and values in turn) and item (`a$b` or `a[b]`).
    """

    kind: str
    value: Any
    source: str = field(repr=False)
    start: int
    end: int
    args: tuple["Node", ...] = ()
    keywords: dict[str, "Node"] = field(default_factory=dict)

    def error(self, message: str) -> FormulaError:
        """An error that points at this node."""
        return _error(message, self.source, self.start, self.end)

    @property
    def text(self) -> str:
        """As it was written."""
        return self.source[self.start : self.end]

    @property
    def label(self) -> str:
        """The text as R prints it, which is how coefficients are named."""
        parts = [arg.label for arg in self.args]
        if self.kind == "call":
            named = [f"{key} = {node.label}" for key, node in self.keywords.items()]
            return f"{self.value}({', '.join(parts + named)})"
        if self.kind == "chain":
            joints = [op if op in ("/", "^", ":", "%%", "%/%") else f" {op} " for op in self.value]
            return parts[0] + "".join(joint + part for joint, part in zip(joints, parts[1:], strict=True))
        if self.kind == "unary":
            return self.value + parts[0]
        if self.kind == "group":
            return f"({parts[0]})"
        if self.kind == "literal" and isinstance(self.value, str):
            return f'"{self.value}"'
        return self.value if self.kind == "name" else self.text


def _error(message: str, source: str, start: int, end: int) -> FormulaError:
    left, right = max(0, start - 60), min(len(source), start + 60)
    line = re.sub(r"\s", " ", source[left:right])
    before, after = "…" * (left > 0), "…" * (right < len(source))
    marks = " " * (start - left + len(before)) + "^" * max(1, min(end, right) - start)
    return FormulaError(f"{message}\n    {before}{line}{after}\n    {marks}")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def _tokens(source: str) -> list[_Token]:
    tokens, at = [], 0
    while at < len(source):
        found = _TOKEN.match(source, at)
        if not found:
            problem = (
                "This quote is never closed."
                if source[at] in "'\"`"
                else "A formula cannot hold this character."
            )
            raise _error(problem, source, at, at + 1)
        if found.lastgroup != "space":
            text = "^" if found.group() == "**" else found.group()
            tokens.append(_Token(str(found.lastgroup), text, at, found.end()))
        at = found.end()
    return [*tokens, _Token("end", "", at, at)]


class _Parser:
    def __init__(self, source: str) -> None:
        self.source, self.tokens, self.at, self.depth = source, _tokens(source), 0, 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self) -> _Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def fail(self, message: str, token: _Token) -> FormulaError:
        return _error(message, self.source, token.start, token.end)

    def node(self, kind: str, value: Any, start: int, *args: Node, keywords: Any = None) -> Node:
        return Node(kind, value, self.source, start, self.tokens[self.at - 1].end, args, keywords or {})

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.fail(f"The formula is nested more than {MAX_DEPTH} deep.", self.next)

    def expression(self, tighter_than: int = 0) -> Node:
        depth = self.depth
        self.descend()
        left = self.operand()
        while self.next.text != "!" and (level := self.binding()) > tighter_than:
            operators, operands = [], [left]
            self.descend()
            while self.next.text != "!" and self.binding() == level:
                operators.append(self.take().text)
                operands.append(self.expression(level - (operators[-1] == "^")))
            left = self.node("chain", tuple(operators), left.start, *operands)
        self.depth = depth
        return left

    def binding(self) -> int:
        return _BINDING.get(self.next.text, 0) if self.next.kind == "symbol" else 0

    def operand(self) -> Node:
        node = self.atom()
        while self.next.text in ("$", "["):
            self.descend()
            opening = self.take()
            if opening.text == "$" and self.next.kind == "name":
                keys = [self.node("literal", self.take().text.strip("`"), opening.end)]
            elif opening.text == "$":
                raise self.fail("A name must follow $.", opening)
            else:
                keys = self.items(opening, "]")[0]
            node = self.node("item", None, node.start, node, *keys)
        return node

    def atom(self) -> Node:
        token = self.take()
        text, start = token.text, token.start
        if token.kind == "number":
            digits = text.removesuffix("L")
            return self.node(
                "literal", int(digits) if digits.isdigit() and len(digits) < 18 else float(digits), start
            )
        if token.kind == "text":
            return self.node("literal", text[1:-1], start)
        if text in _CONSTANTS:
            return self.node("literal", _CONSTANTS[text], start)
        if token.kind == "name" and self.next.text == "(":
            args, keywords = self.items(self.take(), ")", named=True)
            return self.node("call", text.strip("`"), start, *args, keywords=keywords)
        if token.kind == "name":
            return self.node("name", text.strip("`"), start)
        if text in ("-", "+", "!"):
            return self.node("unary", text, start, self.expression(_BINDING["!" if text == "!" else "sign"]))
        if text in ("(", "[", "{"):
            args = self.items(token, {"(": ")", "[": "]", "{": "}"}[text])[0]
            grouped = text == "(" and len(args) == 1 and self.tokens[self.at - 2].text != ","
            return self.node("group" if grouped else "dict" if text == "{" else "list", None, start, *args)
        raise self.fail(
            "The formula ends too soon." if token.kind == "end" else "A name or value belongs here.", token
        )

    def items(self, opening: _Token, closing: str, named: bool = False) -> tuple[list[Node], dict[str, Node]]:
        args: list[Node] = []
        keywords: dict[str, Node] = {}
        while self.next.text != closing:
            if self.next.kind == "end":
                raise self.fail("This bracket is never closed.", opening)
            if named and self.next.kind in ("name", "text") and self.tokens[self.at + 1].text == "=":
                key, _ = self.take(), self.take()
                if key.text.strip("`'\"") in keywords:
                    raise self.fail("This argument is given twice.", key)
                keywords[key.text.strip("`'\"")] = self.expression()
            elif closing == "}":
                args.append(self.expression(_BINDING[":"]))
                if self.next.text != ":":
                    raise self.fail("A colon belongs here.", self.next)
                self.take()
                args.append(self.expression())
            else:
                args.append(self.expression())
            if self.next.text == ",":
                self.take()
            elif self.next.text != closing and self.next.kind != "end":
                raise self.fail(f"A comma or {closing!r} belongs here.", self.next)
        self.take()
        return args, keywords


def parse(source: str) -> Node:
    """The syntax tree of a formula or of one expression."""
    if len(source) > MAX_LENGTH:
        raise FormulaError(f"The formula has {len(source):,} characters, and the limit is {MAX_LENGTH:,}.")
    parser = _Parser(source)
    tree = parser.expression()
    if parser.next.kind != "end":
        hint = " Put a column name with spaces in `backticks`." * (parser.next.kind == "name")
        raise parser.fail(f"An operator such as + belongs before this.{hint}", parser.next)
    return tree
