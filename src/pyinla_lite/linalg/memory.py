"""Refusing a model that cannot fit in memory, before the memory is asked for."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from pyinla_lite.errors import InputError
from pyinla_lite.linalg.cholesky import Pattern

_GIB = 2.0**30
_TRIFLE = 2.0**26  # bytes that are not worth asking about
_PER_ENTRY = 130  # bytes at the peak of sorting and analysing, for each entry of one triangle of a precision
_SMALLER = (
    "Use fewer nodes (a coarser lattice, fewer groups or times), split the map with fit_partitioned, "
    "or use a machine with more memory."
)


def _fields(path: Path) -> dict[str, float]:
    """The numbers of a file with lines such as `MemAvailable: 12 kB`, in bytes."""
    found = {}
    with suppress(OSError):
        for words in map(str.split, path.read_text().splitlines()):
            if len(words) > 1 and words[1].isdigit():
                found[words[0].rstrip(":")] = float(words[1]) * (1024 if words[-1] == "kB" else 1)
    return found


def _cgroup_room(root: Path) -> float:
    """What the tightest control group above this process has left. Cached files can be dropped."""
    room, lines = np.inf, []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, used = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / group
            with suppress(OSError, ValueError):  # no such file, or no limit
                allowed = float((folder / limit).read_text())
                room = min(room, allowed - _fields(folder / "memory.stat").get(used, 0.0))
    return room


def available(root: Path = Path("/")) -> float:
    """The bytes that this process can still have, or infinity if the system does not say."""
    system, room = _fields(root / "proc/meminfo"), _cgroup_room(root)
    if "MemAvailable" in system:
        room = min(room, system["MemAvailable"] + system.get("SwapFree", 0.0))
    if sys.platform != "win32":
        import resource

        if not system:
            with suppress(OSError, ValueError):
                room = min(room, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        status = _fields(root / "proc/self/status")
        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room = min(room, limit - status.get(used, 0.0))
    return max(room, 0.0)


def require(size: float, what: str, advice: str = _SMALLER) -> None:
    """Refuse to go on if `size` more bytes, for `what`, are not to be had."""
    if size > _TRIFLE and size > (room := available()):
        raise InputError(
            f"The model is too large: it needs an estimated {size / _GIB:,.1f} GiB of memory or more for "
            f"{what}, and {room / _GIB:,.1f} GiB is available. {advice}"
        )


def require_entries(count: float, what: str) -> None:
    """For a precision matrix with this many entries in one triangle."""
    require(_PER_ENTRY * float(count), what)


def require_lattice(nrow: int, ncol: int) -> None:
    """For a thin-plate lattice, whose factor has about 9 log₂(side) entries a node under nested dissection."""
    side = min(nrow, ncol)
    require(float(nrow) * ncol * (1500 + 8 * 2.5 * 9 * np.log2(side)), f"a {nrow:,} × {ncol:,} lattice")


def _border(n: int, width: int) -> float:
    """The dense columns beside a sparse factor, their solutions and products, and the Schur complement."""
    return 8.0 * width * (6 * n + 7 * width)


def require_constraints(n: int, count: int) -> None:
    """For `count` constraints on n nodes, each of which is a dense column."""
    require(
        _border(n, count),
        f"{count:,} constraints on {n:,} nodes",
        "Use fewer constraints: model='knorrheld' builds a space-time interaction with few, and a proper "
        "model (ar1, car, besagproper2, iid) needs none in its groups or replicates.",
    )


def require_factor(pattern: Pattern, width: int = 0, besides: float = 0.0) -> None:
    """For a factor on `pattern`, its selected inverse, a border of `width` columns and `besides` bytes."""
    size = _border(pattern.n, width) + 8.0 * 5 * len(pattern) + besides
    if 24.0 * pattern.n**2 + size > _TRIFLE:
        what = f"{pattern.n:,} nodes" + f" with {width:,} constraints and coefficients" * (width > 1)
        require(size, what)
        if pattern.n:
            tree = pattern.symbolic
            entries = int(tree.fronts.panel_start[-1])
            size += 8.0 * (entries + tree.stack_size + 2 * tree.largest_panel)
            require(size, f"{what}, whose sparse factor has {entries:,} entries")
