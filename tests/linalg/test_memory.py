import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pyinla_lite import Graph, InlaError, inla
from pyinla_lite.linalg import memory

GIB = 2**30


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    ("files", "room"),
    [
        ({}, 900 * 2**20),
        (
            {
                "proc/self/cgroup": "0::/jobs/mine\n",
                "sys/fs/cgroup/jobs/mine/memory.max": "max\n",
                "sys/fs/cgroup/jobs/memory.max": "5000\n",
                "sys/fs/cgroup/jobs/memory.stat": "anon 1000\nfile 3000\n",
            },
            4000,
        ),
        (
            {
                "proc/self/cgroup": "3:cpu,cpuacct:/a\n2:memory:/docker/a\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "7000\n",
                "sys/fs/cgroup/memory/memory.stat": "total_rss 500\n",
            },
            6500,
        ),
    ],
    ids=["machine", "cgroup 2", "cgroup 1"],
)
def test_the_tightest_limit_counts(tmp_path, files, room):
    write(tmp_path, {"proc/meminfo": "MemTotal: 9999999 kB\nMemAvailable: 921600 kB\n", **files})
    assert memory.available(tmp_path) == room


@pytest.mark.skipif(sys.platform == "win32", reason="no resource limits")
def test_the_address_space_limit_counts(tmp_path, monkeypatch):
    import resource

    write(tmp_path, {"proc/meminfo": "MemAvailable: 921600 kB\n", "proc/self/status": "VmSize: 1 kB\n"})
    limits = {resource.RLIMIT_AS: 5024}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    assert memory.available(tmp_path) == 4000


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("f(i, model='rw2d', nrow=3000, ncol=3000)", "3,000 × 3,000 lattice"),
        ("f(i, model='rw1', replicate=r, nrep=5000)", "5,000 constraints.*knorrheld"),
        ("f(i, model='generic0', Cmatrix=C, extraconstr=list(A=C, e=rep(0, 9000)))", "9,000 constraints"),
        ("f(i, group=r, ngroup=100000)", "100,000 groups"),
        ("f(i, n=100000, replicate=r, nrep=100000)", "100,000 copies"),
    ],
)
def test_refusal_names_the_cause_and_the_estimate(monkeypatch, term, cause):
    monkeypatch.setattr(memory, "available", lambda: 2 * GIB)
    data = pd.DataFrame({"y": np.arange(20.0), "i": np.arange(1, 21), "r": [1, 2] * 10})
    with pytest.raises(InlaError, match=rf"estimated [\d,.]+ GiB.*{cause}"):
        inla(f"y ~ {term}", data, env={"C": sparse.eye_array(9000)})


def test_heavy_fill_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: GIB / 16)
    g = Graph.from_edges(np.random.default_rng(0).integers(0, 6000, (30000, 2)), range(6000))
    with pytest.raises(InlaError, match="sparse factor has"):
        inla("y ~ f(i, model='car', graph=g)", {"y": [1.0, 2.0], "i": [1, 2]}, env={"g": g})


def test_a_million_node_lattice_is_allowed_in_12_gib(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 11 * GIB)
    memory.require_lattice(1000, 1000)
    with pytest.raises(InlaError):
        memory.require_lattice(2500, 2500)
