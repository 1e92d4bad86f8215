"""The reference cases: where they are, and how one is fitted."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite import Fit, Graph, datasets, inla

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("PYINLA_LITE_SHARED", ROOT.parent / "shared"))
PORTABLE = ROOT / "validation" / "portable"


def reference(name: str) -> Any:
    """A file of reference results, from the full set if it is there, else from the portable copies."""
    for folder in (SHARED / "reference", PORTABLE):
        if (folder / name).exists():
            return json.loads((folder / name).read_text())
    return None


def cases(large: bool = False) -> dict[str, dict[str, Any]]:
    """The cases by name."""
    return {case["name"]: case for case in reference("large-cases.json" if large else "cases.json") or []}


def north_carolina() -> tuple[pd.DataFrame, Graph]:
    """Sudden infant deaths, 1974–78 (Cressie 1993), from the map that ships inside libpysal."""
    counties = datasets.north_carolina()
    counties["id"] = range(1, len(counties) + 1)
    counties["SID74_holdout"] = counties.SID74.where(counties.id % 5 != 0)
    return counties, Graph.from_polygons(counties, id="id")


def inputs(case: dict[str, Any]) -> tuple[pd.DataFrame, Graph | None] | None:
    """A case's table and graph, or None if they are not at hand."""
    if case["data"] == "nc_sids.csv":
        return north_carolina()
    if case["data"] == "rossi.csv":
        from lifelines.datasets import load_rossi

        return load_rossi().assign(years=lambda rossi: rossi.week / 52), None
    for folder in (PORTABLE, SHARED / "data"):
        if (folder / case["data"]).exists():
            return pd.read_csv(folder / case["data"]), Graph.read(folder / case["graph"]) if case.get(
                "graph"
            ) else None
    return None


def fit_case(case: dict[str, Any], data: pd.DataFrame, graph: Graph | None, **options: Any) -> Fit:
    """Fit a case as it is written, with any further options."""
    arguments = {"progress": False, **(case.get("args") or {}), **options}
    return inla(case["formula"], data, case["family"], env={"g": graph} if graph else None, **arguments)
