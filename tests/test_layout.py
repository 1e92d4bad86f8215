"""Imports point down the layers, and heavy libraries wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pyinla_lite

LAYERS = [
    {"cli"},
    {"report"},
    {"plots"},
    {"survival", "confounding", "scaleout", "standardisation"},
    {"api", "spatial_plus", "plugins"},
    {"posterior"},
    {"inference"},
    {"model"},
    {"formula"},
    {"likelihoods", "latent", "priors"},
    {"tables", "datasets"},
    {"spatial", "linalg"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(pyinla_lite.__file__).parent


def imports(node, on_first_use=False):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom):
            yield from ((f"{child.module}.{alias.name}", on_first_use) for alias in child.names)
        elif isinstance(child, ast.Import):
            yield from ((alias.name, on_first_use) for alias in child.names)
        yield from imports(child, on_first_use or isinstance(child, ast.FunctionDef))


def test_imports_point_down():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name, on_first_use in imports(ast.parse(path.read_text("utf-8"))):
            package, target, *_ = [*name.split("."), ""]
            convenience = on_first_use and target in ("plots", "report")
            above = DEPTH.get(target, len(LAYERS)) < DEPTH.get(layer, len(LAYERS))
            if package == "pyinla_lite" and layer != "__init__" and above and not convenience:
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert not upward


def test_a_fit_loads_no_heavy_library():
    program = """
import sys
from pyinla_lite import inla
print(inla("y ~ f(g)", {"y": [1, 2, 3, 9], "g": [1, 1, 2, 2]}, "poisson", progress=False), file=sys.stderr)
print(*{"matplotlib", "geopandas", "libpysal", "arviz", "distributed", "scipy.stats"} & set(sys.modules))
"""
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
