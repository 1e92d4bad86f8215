"""`group=` and `replicate=`: a block repeated along another column of the data."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import choice, options, whole
from pyinla_lite.errors import InputError, some
from pyinla_lite.latent.base import numbered
from pyinla_lite.latent.groups import GROUP_MODELS
from pyinla_lite.latent.product import Product, Replicates, in_each, unpenalised
from pyinla_lite.latent.steps import evenly_spaced
from pyinla_lite.linalg.memory import require_constraints
from pyinla_lite.linalg.subspaces import kernel_basis, no_rows
from pyinla_lite.model.block import Block
from pyinla_lite.model.functions import within_limit
from pyinla_lite.model.scope import Scope
from pyinla_lite.model.shorthand import SHORT_PRIOR, configured


class ProductBlock(Block):
    """The block with precision Q_outer ⊗ Q_inner, and the inner constraints Cx = 0 in every copy.

    On that subspace the precision is still a Kronecker product, so its normaliser comes from the two small
    blocks: log pdet(A ⊗ B) = rank B · log pdet A + rank A · log pdet B.
    """

    def __init__(self, inner: Block, outer: Block) -> None:
        self.inner, self.outer = inner, outer
        self.component = product = Product(inner.component, outer.component)
        self.name, self.hypers, self.diagonal = inner.name, inner.hypers + outer.hypers, 0.0
        self.size, self.rows, self.cols = product.size, product.rows, product.cols
        self.constraints = in_each(outer.size, inner.constraints)
        self.values = np.zeros(self.constraints.shape[0])
        self.null_space, self.scaled_by = product.null_space, product.scaled_by
        space = kernel_basis(inner.constraints) if outer.flat.shape[0] else no_rows(inner.size)
        self.flat, self.rank = unpenalised(outer.flat, inner.flat, space), inner.rank * outer.rank

    def log_normaliser(self, theta: Array) -> float:
        inner, outer, split = self.inner, self.outer, len(self.inner.hypers)
        return outer.rank * inner.log_normaliser(theta[:split]) + inner.rank * outer.log_normaliser(
            theta[split:]
        )

    def typical_variance(self) -> float:
        return self.inner.typical_variance() * self.outer.typical_variance()

    @cached_property
    def constant(self) -> float:
        inner, outer = self.inner, self.outer
        return outer.rank * inner.constant + inner.rank * outer.constant + self.rank * LOG_2PI / 2


def repeated(inner: Block, outer: Block, diagonal: float = 0.0) -> Block:
    """`inner` at each node of `outer`, with `diagonal` added to the precision of the whole."""
    if inner.component.bounded is not None:
        raise InputError("A skewed field cannot have group= or replicate=.")
    require_constraints(inner.size * outer.size, len(inner.values) * outer.size)
    if not diagonal and not inner.values.any():
        return ProductBlock(inner, outer)
    constraints = in_each(outer.size, inner.constraints), np.tile(inner.values, outer.size)
    product = Product(inner.component, outer.component)
    return Block(inner.name, product, inner.hypers + outer.hypers, False, constraints, diagonal)


def distinct(column: Any) -> pd.Index:
    """A factor's levels, or the sorted distinct values."""
    if isinstance(column, pd.Categorical):
        return pd.CategoricalIndex(column.categories, column.categories)
    return pd.Index(pd.factorize(column, sort=True)[1])


def _counted(levels: pd.Index, count: Any, name: str) -> pd.Index:
    """The levels under `ngroup` or `nrep`: 1..count if they are such numbers, or else as many as it says."""
    count = within_limit(whole(count, name))
    if levels.isin(numbered(count)).all():
        return numbered(count)
    if len(levels) != count:
        raise InputError(
            f"{name} is {count}, but there are {len(levels)} levels ({some(levels)}). "
            f"To add levels without data, number them from 1 to {name} or use a Categorical."
        )
    return levels


def replicates(name: str, column: Any, count: Any) -> Block:
    """The outer block of `replicate=column, nrep=count`."""
    levels = distinct(column) if count is None else _counted(distinct(column), count, "nrep")
    return Block(name, Replicates(levels), (), False)


def groups(name: str, scope: Scope, column: Any, count: Any, control: Any) -> Block:
    """The outer block of `group=column, ngroup=count, control.group=control`."""
    model = control.get("model", "exchangeable") if isinstance(control, Mapping) else "exchangeable"
    make = GROUP_MODELS[choice(model, "control.group model", GROUP_MODELS)]
    wanted = inspect.signature(make).parameters
    allowed = ["model", "hyper", *SHORT_PRIOR, *(key for key in wanted if key != "values")]
    given, notes = options(control, allowed, f"control.group (model={model!r})"), tuple[str, ...]()
    if "graph" in wanted:
        if "graph" not in given:
            raise InputError(f"control.group's model={model!r} needs graph=.")
        given["graph"] = scope.graph(given["graph"])
        levels = given["graph"].labels
    else:
        levels = distinct(column)
        coded = count is not None and levels.isin(numbered(within_limit(whole(count, "ngroup")))).all()
        if getattr(make, "in_steps", False) and len(levels) > 1 and not coded:
            levels, notes = evenly_spaced(levels, f"The group of f({name})")
    if count is not None:
        levels = _counted(levels, count, "ngroup")
    if len(levels) < 2:
        raise InputError(f"Its group has the one level {some(levels)}, and needs two or more.")
    component = make(**{key: value for key, value in {**given, "values": levels}.items() if key in wanted})
    if component.size != len(levels):
        raise InputError(f"ngroup is {len(levels)}, but control.group's graph has {component.size} nodes.")
    component.notes = notes
    return Block(name, component, configured(component.hypers, given, name), False)
