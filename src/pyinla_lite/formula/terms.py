"""Wilkinson and Rogers's algebra of terms, as R has it."""

from dataclasses import dataclass, replace
from typing import TypeAlias

from pyinla_lite.errors import FormulaError
from pyinla_lite.formula.syntax import Node, parse

MAX_TERMS = 5_000

_Terms: TypeAlias = dict[frozenset[str], None]  # an ordered set; a term is a set of variables


@dataclass(frozen=True)
class Formula:
    """A formula's parts. Each fixed term is the product of its variables."""

    text: str
    response: Node
    intercept: bool
    fixed: tuple[tuple[Node, ...], ...]
    offsets: tuple[Node, ...]
    random: tuple[Node, ...]


class _Expansion:
    def __init__(self) -> None:
        self.variables: dict[str, Node] = {}
        self.intercept = True

    def terms(self, node: Node, added: bool = True) -> _Terms:
        if node.kind == "group":
            return self.terms(node.args[0], added)
        if node.kind == "literal" and node.value in (0, 1):
            self.intercept = bool(node.value) == added
            return {}
        if node.kind == "unary" and node.value in "+-":
            inner = self.terms(node.args[0], added == (node.value == "+"))
            return inner if node.value == "+" else {}
        if node.kind == "chain":
            return self.chain(node, added)
        if node.kind not in ("name", "call", "item"):
            raise node.error(
                "This is not a term. Put arithmetic inside I(), and a column's name in no quotes."
            )
        if node.label == ".":
            raise node.error("The dot for all other columns is not supported. Name the columns.")
        self.variables.setdefault(node.label, node)
        return {frozenset([node.label]): None}

    def chain(self, node: Node, added: bool) -> _Terms:
        left = self.terms(node.args[0], added)
        for operator, operand in zip(node.value, node.args[1:], strict=True):
            if operator == "^":
                if operand.kind != "literal" or operand.value not in range(1, 21):
                    raise operand.error("The order of interactions must be a whole number from 1 to 20.")
                if len(left) == 1:
                    raise node.error("Outside I(), ^ crosses terms and would do nothing here. Write I(x^2).")
                base = left
                for _ in range(int(operand.value) - 1):
                    left = left | _product(left, base, node)
                continue
            right = self.terms(operand, added != (operator == "-"))
            if operator in (":", "*", "/", "%in%") and not (left and right):
                raise node.error("A number cannot be crossed with a term. Put arithmetic inside I().")
            if operator == "+":
                left.update(right)
            elif operator == "-":
                left = {term: None for term in left if term not in right}
            elif operator == ":":
                left = _product(left, right, node)
            elif operator == "*":
                left = left | right | _product(left, right, node)
            elif operator == "/":
                left = left | _product({frozenset().union(*left): None}, right, node)
            elif operator == "%in%":
                left = _product(left, {frozenset().union(*right): None}, node)
            elif operator == "|":
                raise node.error("Write a random effect as f(group, model='iid'), not with a bar.")
            else:
                raise node.error(f"{operator} does not join terms. Put the expression inside I().")
            if len(left) > MAX_TERMS:
                raise node.error(f"This expands to more than {MAX_TERMS:,} terms.")
        return left


def _product(left: _Terms, right: _Terms, node: Node) -> _Terms:
    if len(left) * len(right) > 20 * MAX_TERMS:
        raise node.error(f"This expands to more than {MAX_TERMS:,} terms.")
    return {a | b: None for a in left for b in right}


def _calls(node: Node, function: str) -> bool:
    return node.kind == "call" and node.value == function


def _weights_by_position(call: Node) -> Node:
    """`f(id, weights=x)` is `f(id, x)`."""
    if "weights" not in call.keywords or not call.args:
        return call
    keywords = dict(call.keywords)
    return replace(call, args=(*call.args, keywords.pop("weights")), keywords=keywords)


def parse_formula(text: str) -> Formula:
    """Split `response ~ terms` into its parts. Fixed terms come in R's order: by degree, then as written."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, such as 'y ~ x', not {type(text).__name__}.")
    tree = parse(text)
    if tree.kind != "chain" or tree.value != ("~",):
        raise tree.error("A formula has one ~, between the response and the terms: y ~ x.")
    expansion = _Expansion()
    terms = sorted(expansion.terms(tree.args[1]), key=len)
    position = {label: i for i, label in enumerate(expansion.variables)}
    fixed, offsets, random = [], [], []
    for term in terms:
        nodes = tuple(expansion.variables[label] for label in sorted(term, key=position.__getitem__))
        special = [node for node in nodes if _calls(node, "f") or _calls(node, "offset")]
        if term == {tree.args[0].label}:
            raise nodes[0].error("The response is also among the terms, where it would explain itself.")
        if not special:
            fixed.append(nodes)
        elif len(nodes) > 1:
            raise special[0].error(
                "This cannot be in an interaction. A varying slope is f(id, x, model=...)."
            )
        elif _calls(nodes[0], "f"):
            random.append(_weights_by_position(nodes[0]))
        elif len(nodes[0].args) != 1 or nodes[0].keywords:
            raise nodes[0].error("offset() takes one argument.")
        else:
            offsets.append(nodes[0].args[0])
    return Formula(text, tree.args[0], expansion.intercept, tuple(fixed), tuple(offsets), tuple(random))
