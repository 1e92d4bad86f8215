"""Example data that need no network."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyinla_lite.errors import InlaError

__all__ = ["north_carolina"]


def north_carolina() -> Any:
    """Sudden infant deaths in the 100 counties of North Carolina (Cressie 1993), as a GeoDataFrame.

    `NAME` and `FIPS` identify a county. `SID74`, `BIR74` and `NWBIR74` are its deaths, births and non-white
    births in 1974–78, and the columns ending in 79 the same for 1979–84. `E` is the deaths expected in
    1974–78 at the state's rate, and `nonwhite` is NWBIR74/BIR74. The map is the `sids2` that libpysal ships.
    """
    import geopandas

    # Found without importing libpysal, whose catalogue of examples can reach for the network.
    package = find_spec("libpysal")
    path = Path(package.origin).parent / "examples/sids2/sids2.shp" if package and package.origin else None
    if path is None or not path.exists():
        raise InlaError("The North Carolina map ships inside libpysal. Run: pip install --upgrade libpysal")
    counts = ["SID74", "BIR74", "NWBIR74", "SID79", "BIR79", "NWBIR79"]
    counties = geopandas.read_file(path)[["NAME", "FIPS", *counts, "geometry"]]
    counties = counties.astype(dict.fromkeys(counts, "int64")).set_crs("EPSG:4267", allow_override=True)
    counties.insert(len(counts) + 2, "E", counties.BIR74 * counties.SID74.sum() / counties.BIR74.sum())
    counties.insert(len(counts) + 3, "nonwhite", counties.NWBIR74 / counties.BIR74)
    return counties
