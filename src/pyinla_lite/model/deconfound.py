"""Remedies for spatial confounding that act on one f() term."""

from pyinla_lite._arrays import Array
from pyinla_lite.formula.syntax import Node
from pyinla_lite.model.fixed import FixedEffects
from pyinla_lite.model.random import Term, random_term
from pyinla_lite.model.scope import Scope


def remedied_term(call: Node, scope: Scope, fixed: FixedEffects, used: Array) -> Term:
    """Build an f() term. `used` marks the rows that have a likelihood."""
    return random_term(call, scope)
