"""Map files: whatever geopandas reads, from the local disk only."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pyinla_lite.errors import InputError, some, unknown, warn

# GDAL knows these by their first bytes, whatever the name: virtual layers, web services and pipelines.
_POINTER = re.compile(
    rb"<OGRVRTDataSource|<VRTDataset|<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg", re.IGNORECASE
)
_OPENING = 1 << 16


def _openings(path: Path) -> list[bytes]:
    """The first bytes of a file, and of each file in it if it is a zip archive."""
    if not path.is_file():
        return []
    try:
        with open(path, "rb") as file:
            found = [file.read(_OPENING)]
        if found[0].startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                for member in archive.infolist():
                    with archive.open(member) as inner:
                        found.append(inner.read(_OPENING))
    except (OSError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It cannot be opened: {error}.") from error
    return found


def read_map_file(path: Path, layer: str | None = None, encoding: str | None = None) -> Any:
    """One layer of a map file. The caller's error says which file it was."""
    import geopandas

    if path.suffix.lower() == ".vrt" or any(map(_POINTER.search, _openings(path))):
        raise InputError("It only points to other sources, which may be remote. Give the source itself.")
    source = path.absolute()  # so that no name is taken for a URL
    try:
        if path.suffix.lower() in (".parquet", ".pq"):
            return geopandas.read_parquet(source)
        layers = list(geopandas.list_layers(source)["name"])
        layers = [name for name in layers if name != "layer_styles"]  # QGIS keeps its colours there
        if layers and layer in (None, *layers):
            if layer is None and len(layers) > 1:
                warn(
                    f"{path.name!r} has the layers {some(layers)}. The first was read; read_table can pick one."
                )
            return geopandas.read_file(source, layer=layer or layers[0], encoding=encoding)
    except (RuntimeError, ValueError, OSError, LookupError) as error:
        reason = str(error).partition("; It might help")[0].rstrip(".")
        raise InputError(f"It is neither a table nor a map that geopandas can open: {reason}.") from error
    raise unknown("layer", layer, layers)
