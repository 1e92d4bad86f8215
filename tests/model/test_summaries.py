"""Formula functions that sum a column up."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import FormulaError
from pyinla_lite.formula.syntax import parse
from pyinla_lite.model.scope import Scope

TABLE = pd.DataFrame({"x": [1.0, 2, 6], "z": [100.0, 300, 200]})


def test_scale_takes_each_column_by_itself():
    found = Scope(TABLE, {}).evaluate(parse("scale(cbind(x, z))"))
    np.testing.assert_allclose(found, (TABLE - TABLE.mean()) / TABLE.std())


def test_a_second_value_is_not_ignored():
    assert Scope(TABLE, {}).evaluate(parse("max(x, na.rm=TRUE)")) == 6
    with pytest.raises(FormulaError, match="pmax"):
        Scope(TABLE, {}).evaluate(parse("max(x, 0)"))
