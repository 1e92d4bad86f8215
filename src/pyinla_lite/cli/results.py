"""The folder of results that `pyinla-lite fit` writes."""

import os
import tempfile
import warnings
from pathlib import Path

import pandas as pd

from pyinla_lite.errors import InputError, some
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.report.areas import Areas, area_table
from pyinla_lite.report.page import page
from pyinla_lite.tables.write import write_csv

FILES = (
    *("summary.txt", "fixed.csv", "hyperparameters.csv", "random.csv", "fitted.csv"),
    *("areas.csv", "areas.gpkg", "fit.inla", "report.html"),
)


def check_folder(folder: Path, force: bool, inputs: list[str | None]) -> None:
    """Refuse, before any work, a folder that cannot be written or whose files would be lost."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(
            f"Results cannot go in {str(folder)!r}: {str(nearest)!r} is not a folder open to writing."
        )
    there = [folder / name for name in FILES if os.path.lexists(folder / name)]
    sources = [Path(source).resolve() for source in inputs if source]
    for path in there:
        if path.resolve() in sources or path.is_dir():
            raise InputError(
                f"A result would replace {str(path)!r}, an input or a folder. Choose another --out."
            )
    if there and not force:
        raise InputError(
            f"{str(folder)!r} already has {some((path.name for path in there), 3)}. Choose another --out, or add "
            "--force to replace them."
        )


def write_results(fit: Fit, data: pd.DataFrame, areas: Areas | None, folder: Path) -> list[str]:
    """Write every file aside, then move them in, so that a failure leaves earlier results whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
        aside = Path(temporary)
        (aside / "report.html").write_text(page(fit, areas), "utf-8", "replace")
        (aside / "summary.txt").write_text(f"{fit}\n", "utf-8", "replace")
        tables = {
            "fixed.csv": fit.summary_fixed.reset_index(names="name"),
            "hyperparameters.csv": fit.summary_hyperpar.reset_index(names="name"),
            "fitted.csv": _by_row(fit, data),
        }
        if fit.summary_random:
            tables["random.csv"] = _random(fit)
        by_area = None if areas is None else area_table(fit, areas)
        if areas is not None and by_area is not None and len(by_area.columns):
            tables["areas.csv"] = by_area.reset_index()
            if areas.graph.geometry is not None:
                _write_map(tables["areas.csv"], areas, aside / "areas.gpkg")
        for name, table in tables.items():
            write_csv(table, aside / name)
        fit.save(aside / "fit.inla")
        written = [name for name in FILES if (aside / name).exists()]
        for name in FILES:
            if name in written:
                os.replace(aside / name, folder / name)
            else:  # left from another model, it would pass for this one's
                (folder / name).unlink(missing_ok=True)
    return written


def _by_row(fit: Fit, data: pd.DataFrame) -> pd.DataFrame:
    """The data's rows with their results. A result whose name the data have taken gets a suffix."""
    results = fit.summary_fitted_values.add_prefix("fitted_")
    results = results.assign(cpo=fit.cpo.cpo, pit=fit.cpo.pit, cpo_failure=fit.cpo.failure)
    plain = pd.DataFrame(data.select_dtypes(exclude="geometry") if hasattr(data, "crs") else data)
    if any(name is not None for name in plain.index.names):
        plain = plain.reset_index(drop=not set(plain.index.names).isdisjoint(plain.columns))
    return plain.reset_index(drop=True).join(results.set_axis(fit._model.scope.kept), rsuffix="_result")


def _random(fit: Fit) -> pd.DataFrame:
    tables = [
        fit.summary_random[term.name]
        .astype(dict.fromkeys(["ID", *term.levels], object))
        .assign(term=term.name)
        for term in fit._model.terms
    ]
    table = pd.concat(tables, ignore_index=True)
    return table[["term", *table.columns.drop("term")]]


def _write_map(table: pd.DataFrame, areas: Areas, path: Path) -> None:
    import geopandas

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the user's map had none
        geopandas.GeoDataFrame(table, geometry=areas.graph.geometry.array).to_file(path, layer="areas")
