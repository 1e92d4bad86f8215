import contextlib
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyinla_lite import FormulaError, InlaError, inla
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.model.build import Specification, build
from pyinla_lite.model.fixed import fixed_effects
from pyinla_lite.model.scope import Scope

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "y": rng.normal(size=48),
        "x": rng.uniform(1, 2, 48),
        "z": rng.normal(size=48),
        "floor.size": rng.normal(size=48),
        "two words": rng.normal(size=48),
        "g": list("abc") * 16,
        "h": ["u"] * 24 + ["v"] * 24,
        "k": [1, 1, 2, 5] * 12,
        "flag": [True, False] * 24,
    }
)


def design(text):
    return fixed_effects(parse_formula(f"y ~ {text}"), [], Scope(TABLE, {}), None)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1", "1"),
        ("x*g", "1 x gb gc x:gb x:gc"),
        ("g:x + z", "1 z ga:x gb:x gc:x"),
        ("-1 + g + h", "ga gb gc hv"),
        ("x + 0", "x"),
        ("g*h - g:h", "1 gb gc hv"),
        ("h/x", "1 hv hu:x hv:x"),
        ("(x + z + h)^2", "1 x z hv x:z x:hv z:hv"),
        ("factor(k) + flag", "1 factor(k)2 factor(k)5 flagTRUE"),
        ("C(k) + I(x**2) + np.log(x/4)", "1 C(k)2 C(k)5 I(x^2) np.log(x/4)"),
        ("floor.size + poly(x,2)", "1|floor.size|poly(x, 2)1|poly(x, 2)2"),
        ("`two words` + I(x>1.5) + offset(z)", "1|two words|I(x > 1.5)TRUE"),
        ("relevel(g, ref='b')", '1|relevel(g, ref = "b")a|relevel(g, ref = "b")c'),
    ],
)
def test_coefficients_are_named_and_ordered_as_in_r(text, names):
    expected = [name if name != "1" else "(Intercept)" for name in names.split("|" if "|" in names else " ")]
    assert design(text).names == expected


@pytest.mark.parametrize(
    "text", ["x*g*h", "g + g:x", "0 + g:h", "h/g", "scale(x) + poly(z, 3)", "I(-x**2 + 3*z)"]
)
def test_columns_match_formulaic(text):
    ours, theirs = design(text).matrix, formulaic.model_matrix(text, TABLE).to_numpy(float)
    assert ours.shape == theirs.shape
    assert (np.abs(ours[:, :, None] - theirs[:, None, :]).max(axis=0).min(axis=1) < 1e-10).all()


def test_r_and_python_spellings_are_one_model():
    r = "y ~ f(k, model='rw1', scale.model=TRUE, hyper=list(prec=list(prior='pc.prec', param=c(1, 1e-2))))"
    python = (
        'y ~ f(k, model="rw1", scale_model=True, hyper={"prec": {"prior": "pc.prec", "param": [1, 0.01]}})'
    )
    assert inla(r, TABLE).mlik == inla(python, TABLE).mlik


def test_names_resolve_in_the_data_then_env_then_the_caller():
    x, w, v = TABLE.z, TABLE.z, TABLE.x**2  # noqa: F841
    fit = inla("y ~ x + w + v", TABLE, env={"x": TABLE.z, "w": np.sin(9 * TABLE.x)})
    expected = inla("y ~ x + sin(9 * x) + I(x^2)", TABLE)
    np.testing.assert_allclose(fit.summary_fixed, expected.summary_fixed, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause", "marked"),
    [
        ("y ~ x + flor.size", "Did you mean 'floor.size'", "flor.size"),
        ("y ~ x + f(k, model='rw11')", "Did you mean 'rw1'", "'rw11'"),
        ("y ~ f(k, model='rw1', scale.modle=TRUE)", "Did you mean 'scale.model'", "TRUE"),
        ("y ~ log(x", "never closed", "("),
        ("y ~ x z", "operator", "z"),
        ("y ~ x^2", r"I\(x\^2\)", "x^2"),
        ("y ~ (1 | g)", "model='iid'", "1 | g"),
        ("y ~ x:f(g)", "interaction", "f(g)"),
        ("y ~ lg(x)", "Did you mean log", "lg(x)"),
        ("y ~ log(g)", "Numbers are needed", "log(g)"),
    ],
)
def test_a_mistake_is_shown_in_place(text, cause, marked):
    with pytest.raises(FormulaError, match=cause) as caught:
        inla(text, TABLE)
    line, marks = str(caught.value).splitlines()[-2:]
    assert "".join(c for c, mark in zip(line, marks, strict=False) if mark == "^") == marked


@pytest.mark.parametrize(
    "text", ["y ~ spy(x)", "y ~ f(g, prior=spy)", "y ~ eval('spy(1)')", "y ~ x.apply(spy)"]
)
def test_a_formula_calls_only_what_env_allows(text):
    calls = []
    spy = calls.append  # noqa: F841
    with pytest.raises(FormulaError):
        inla(text, TABLE)
    assert not calls


@pytest.mark.parametrize(
    "text",
    [
        "y ~ " + "(" * 5000 + "x" + ")" * 5000,
        "y ~ I(" + "-" * 5000 + "x)",
        "y ~ " + "x + " * 30_000 + "x",
        "y ~ " + "*".join(f"I(x + {i})" for i in range(40)),
        "y ~ f(k, values=1:1e12)",
        "y ~ I(rep(rep(1, 1e6), 1e6))",
        "y ~ f(k, model='rw2d', nrow=1e6, ncol=1e6)",
    ],
    ids=["brackets", "signs", "length", "terms", "sequence", "repeat", "lattice"],
)
def test_limits_are_refusals(text):
    with pytest.raises(FormulaError, match=r"limit|more than"):
        inla(text, TABLE)


def test_a_thousand_terms_are_within_the_limits():
    assert len(parse_formula("y ~ " + " + ".join(f"x{i}" for i in range(1000))).fixed) == 1000


ATOMS = st.sampled_from(
    ["x", "z", "g", "k", "flag", "0", "1", "2", "-1", "0.5", "TRUE", "NULL", "NA", "'rw1'", "'a'", "[]", "{}"]
)
CALLS = [
    "f",
    "I",
    "log",
    "factor",
    "offset",
    "c",
    "list",
    "poly",
    "cut",
    "scale",
    "cbind",
    "inla.group",
    "rep",
    "matrix",
]
KEYS = [
    "model",
    "hyper",
    "values",
    "n",
    "constr",
    "extraconstr",
    "graph",
    "prior",
    "param",
    "group",
    "replicate",
    "copy",
]
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", ":", "^", ">", "&", "%in%", "$"]), inner).map(
            " ".join
        ),
        st.builds("{}({})".format, st.sampled_from(CALLS), st.lists(inner, max_size=2).map(", ".join)),
        st.builds("f({}, {}={})".format, inner, st.sampled_from(KEYS), inner),
    ),
    max_leaves=5,
)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.one_of(EXPRESSIONS, st.text(max_size=20), st.text("xfg(),=~+'`[]{}:$1. ", max_size=20)))
def test_any_text_gives_a_model_or_an_inla_error(text):
    with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.suppress(InlaError):
        warnings.simplefilter("ignore")
        assert (
            build(Specification(parse_formula(f"y ~ {text}"), "gaussian"), Scope(TABLE, {})).latent.size > 0
        )


def test_the_package_of_a_function_may_be_named():
    np.testing.assert_array_equal(design("stats::poly(x, 2)").matrix, design("poly(x, 2)").matrix)
