"""The container of a saved fit: a zip file with one JSON tree and its arrays, which holds data and no code.

In the tree a JSON object has one key, which says what kind of value it stands for. Everything else is itself.
"""

import json
import os
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError
from pyinla_lite.spatial.graph import Graph, as_graph

FORMAT, VERSION = "pyinla_lite fit", 1
_MANIFEST = "fit.json"


class Absent:
    """Stands for a function, or another object that is not data. Calling it says what to do."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        raise InputError(
            f"This needs {self.name!r}, which is code and so was not saved with the fit. "
            f"Give it to load(path, env={{{self.name!r}: ...}})."
        )


class _Encoder:
    def __init__(self, archive: zipfile.ZipFile, names: Mapping[int, str]) -> None:
        self._archive, self._names, self.absent = archive, names, dict[int, str]()

    def __call__(self, value: Any) -> Any:
        for encode in (self._scalar, self._container, self._array, self._table):
            if (found := encode(value)) is not NotImplemented:
                return found
        if id(value) not in self.absent:
            own = (
                value.name if isinstance(value, Absent) else getattr(value, "__name__", type(value).__name__)
            )
            name = self._names.get(id(value), own)
            self.absent[id(value)] = name + f" {len(self.absent) + 1}" * (name in self.absent.values())
        return {"absent": self.absent[id(value)]}

    def _scalar(self, value: Any) -> Any:
        if value is None or isinstance(value, str):
            return value
        if value is pd.NA or value is pd.NaT:
            return {"missing": str(value)}
        if isinstance(value, timedelta | np.timedelta64):
            return {"duration": pd.Timedelta(value).value}
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, int | np.integer):
            return int(value)
        if isinstance(value, Real):
            return float(value) if np.isfinite(float(value)) else {"float": str(float(value))}
        if isinstance(value, datetime | np.datetime64):
            return {"time": pd.Timestamp(value).isoformat()}
        if isinstance(value, pd.Period):
            return {"period": [value.ordinal, value.freqstr]}
        if isinstance(value, pd.Interval):
            return {"interval": self([value.left, value.right, value.closed])}
        for kind, tag in ((date, "date"), (Decimal, "decimal"), (uuid.UUID, "uuid"), (os.PathLike, "path")):
            if isinstance(value, kind):
                return {tag: str(value)}
        return NotImplemented

    def _container(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {"dict": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, list | tuple):
            items = [self(item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        return (
            {"range": [value.start, value.stop, value.step]} if isinstance(value, range) else NotImplemented
        )

    def _array(self, value: Any) -> Any:
        if sparse.issparse(value):
            entries = sparse.coo_array(value)
            return {"sparse": self([entries.data, entries.row, entries.col, entries.shape])}
        if isinstance(value, pd.Categorical):
            return {"categorical": self([value.codes, value.categories, bool(value.ordered)])}
        if isinstance(value, pd.api.extensions.ExtensionArray) and str(value.dtype) == "geometry":
            shapes = [None if shape is None else shape.wkb for shape in value]
            sizes = np.array([len(shape or b"") for shape in shapes])
            blob = np.frombuffer(b"".join(filter(None, shapes)), np.uint8)
            return {"geometry": self([blob, sizes, value.crs and value.crs.to_wkt()])}
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return {"typed": self([np.asarray(value, object), str(value.dtype)])}
        if not isinstance(value, np.ndarray):
            return NotImplemented
        if value.dtype.hasobject:  # a label of a class of the user's own is kept as its text
            items = [item if isinstance(item, tuple) or self._scalar(item) is not NotImplemented else str(item)
                     for item in value.ravel()]  # fmt: skip
            return {"objects": self([items, value.shape])}
        name = f"arrays/{len(self._archive.filelist)}.npy"
        with self._archive.open(zipfile.ZipInfo(name), "w", force_zip64=value.nbytes > 2**30) as member:
            plain = (
                np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else value
            )
            np.lib.format.write_array(member, np.asarray(plain), allow_pickle=False)
        return {"array": name}

    def _table(self, value: Any) -> Any:
        if isinstance(value, pd.MultiIndex):
            return {"multiindex": self([value.get_level_values(i) for i in range(value.nlevels)])}
        if isinstance(value, pd.Index):
            ranged = isinstance(value, pd.RangeIndex)
            return {
                "index": self(
                    [range(value.start, value.stop, value.step) if ranged else _values(value), value.name]
                )
            }
        if isinstance(value, pd.Series):
            return {"series": self([_values(value), value.index, value.name])}
        if isinstance(value, pd.DataFrame):
            return {
                "table": self([[_values(column) for _, column in value.items()], value.index, value.columns])
            }
        if isinstance(value, Graph) or (
            type(value).__module__.startswith("libpysal") and not callable(value)
        ):
            graph = as_graph(value)
            edges = sparse.triu(graph.adjacency, format="coo")
            return {"graph": self([graph.labels, edges.row, edges.col, graph.centroids, graph.geometry])}
        return NotImplemented


def _values(column: Any) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _geometry(blob: Any, sizes: Any, crs: str | None) -> Any:
    import geopandas
    import pyproj

    shapes = [part.tobytes() or None for part in np.split(blob, np.cumsum(sizes)[:-1])]
    return geopandas.GeoSeries.from_wkb(shapes, crs=crs and pyproj.CRS.from_wkt(crs)).array


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    if str(values.dtype) == "geometry":
        import geopandas

        return geopandas.GeoSeries(values, index, name=name)
    return pd.Series(values, index, values.dtype, name)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(_series, columns))), pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _graph(labels: pd.Index, start: Any, end: Any, centroids: Any, geometry: Any) -> Graph:
    graph = Graph(labels, start, end, both_ways=True)
    graph.centroids, graph.geometry = centroids, geometry
    return graph


# What each kind of value is made from: one JSON value, or a list of the arguments.
_KINDS: dict[str, Callable[..., Any]] = {
    "missing": {"<NA>": pd.NA, "NaT": pd.NaT}.__getitem__,
    "float": float,
    "duration": pd.Timedelta,
    "time": pd.Timestamp,
    "date": date.fromisoformat,
    "decimal": Decimal,
    "uuid": uuid.UUID,
    "path": str,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "dict": lambda *pairs: dict(pairs),
    "tuple": lambda *items: items,
    "range": range,
    "sparse": lambda data, rows, cols, shape: sparse.coo_array((data, (rows, cols)), shape=shape),
    "categorical": pd.Categorical.from_codes,
    "geometry": _geometry,
    "typed": pd.array,
    "objects": _objects,
    "multiindex": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(
        values, getattr(values, "dtype", None), name=name, tupleize_cols=False
    ),
    "series": _series,
    "table": _frame,
    "graph": _graph,
}


def write(file: IO[bytes], content: Any, names: Mapping[int, str], release: str) -> list[str]:
    """Write an archive, and return the names of what was left out. `names` has some, by the objects' ids."""
    with zipfile.ZipFile(file, "w") as archive:
        encode = _Encoder(archive, names)
        manifest = {"format": FORMAT, "version": VERSION, "release": release, "content": encode(content)}
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, separators=(",", ":")))
    return list(encode.absent.values())


def read(file: IO[bytes], label: str, supply: Callable[[str], Any]) -> Any:
    """The content of an archive. `supply` gives what stands for each thing that was left out."""

    def decode(node: Any) -> Any:
        if not isinstance(node, dict):
            return [decode(item) for item in node] if isinstance(node, list) else node
        ((kind, body),) = node.items()
        if kind == "array":
            with archive.open(body) as member:
                return np.lib.format.read_array(member, allow_pickle=False)
        make = supply if kind == "absent" else _KINDS[kind]
        return make(*decode(body)) if isinstance(body, list) else make(body)

    file.seek(0)
    start, foreign = file.read(40), InputError(f"{label} is not a fit saved by pyinla_lite.")
    if not start.startswith(b"PK"):
        raise foreign if start else InputError(f"{label} is empty.")
    with damage(label), zipfile.ZipFile(file) as archive:
        # Nothing is compressed, so a file never takes much more memory than its size.
        if _MANIFEST not in archive.namelist() or any(entry.compress_type for entry in archive.filelist):
            raise foreign
        manifest = json.loads(archive.read(_MANIFEST))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise foreign
        if manifest["version"] > VERSION:
            raise InputError(
                f"{label} is in format {manifest['version']}, from the newer pyinla_lite {manifest.get('release')}. "
                f"This release reads formats up to {VERSION}: upgrade it."
            )
        return decode(manifest["content"])


@contextmanager
def damage(label: str) -> Iterator[None]:
    """Report whatever goes wrong in taking a file apart as the file's fault."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = f"{type(error).__name__}: {error!s:.100}"
        raise InputError(f"{label} is truncated or damaged, and cannot be loaded ({detail}).") from error


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole and on the disk."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{str(path)!r} is a folder or a device. Give the name of a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb+") as file:
            if target.exists():  # a fit holds its data, so the file stays as private as it was
                draft.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"The fit could not be saved as {str(path)!r}: {error.strerror or error}."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()
