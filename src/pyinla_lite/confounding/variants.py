"""One formula, rewritten without its spatial field or with a remedy in it."""

from pyinla_lite.errors import InputError, some, unknown
from pyinla_lite.formula.syntax import Node
from pyinla_lite.formula.terms import Formula
from pyinla_lite.model.random import term_name


def is_spatial(call: Node) -> bool:
    """Whether an f() term has a graph, coordinates or a lattice."""
    return bool({"graph", "coords", "nrow", "deconfound"} & set(call.keywords))


def spatial_term(formula: Formula, name: str | None) -> Node:
    """The f() term with this index, or else the only one with a remedy, or else the only spatial one."""
    calls = {term_name(call): call for call in formula.random}
    if name is not None:
        if name not in calls:
            raise unknown("term", name, list(calls))
        return calls[name]
    found = [label for label, call in calls.items() if "deconfound" in call.keywords]
    found = found or [label for label, call in calls.items() if is_spatial(call)]
    if len(found) == 1:
        return calls[found[0]]
    if found:
        raise InputError(f"The formula has several spatial terms. Name one of {some(found)} in term=.")
    advice = f"Name one of {some(calls)} in term=." if calls else "Add one: f(id, model='besag', graph=g)."
    raise InputError(f"The formula has no spatial field to diagnose. {advice}")


def without(formula: Formula, call: Node) -> str:
    """The formula with this term left out."""
    before, after = formula.text[: call.start], formula.text[call.end :]
    if before.rstrip().endswith("+"):
        return before.rstrip()[:-1].rstrip() + after
    return before + str(int(formula.intercept)) + after


def remedied(formula: Formula, call: Node, method: str) -> str:
    """The formula with `deconfound=method` in this term, and only the options that the method takes."""
    dropped = {"deconfound", *["covariates"] * (method != "spatial+")}
    if "graph" in call.keywords and method != "spock":
        dropped.add("coords")
    arguments = [node.text for node in call.args]
    arguments += [f"{key}={node.text}" for key, node in call.keywords.items() if key not in dropped]
    arguments += [f"deconfound={method!r}"] * (method != "none")
    return f"{formula.text[: call.start]}f({', '.join(arguments)}){formula.text[call.end :]}"
