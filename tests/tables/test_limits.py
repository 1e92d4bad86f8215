"""Files too large for memory are refused, and small files that reach far out are read, under a real cap."""

import gzip
import subprocess
import sys

import openpyxl
import pytest

from pyinla_lite import InputError, read_table
from pyinla_lite.tables import read

PROGRAM = """
import resource, sys
import openpyxl
from pyinla_lite import Graph, InputError, read_table
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + (300 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for name in sys.argv[1:]:
    try:
        print(len((read_table if ".csv" in name or ".xlsx" in name else Graph.read)(name)))
    except InputError as error:
        print(error)
"""


def workbook(path, far):
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, 2], [3, 4]]:
        book.active.append(row)
    book.active[far].number_format = "0.0"
    book.save(path)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_under_a_cap_on_memory_and_time(tmp_path):
    large = {
        "a.graph.gz": b"5\n" + b"1 " * 10**7,
        "a.gal.gz": b"5\n" + b"ab 0\n" * 2 * 10**6,
        "long.csv.gz": b"a,b\n" + b"1,2\n" * 2 * 10**6,
        "blank.csv.gz": b"a,b\n" + b" " * 10**8,
    }
    for name, content in large.items():
        (tmp_path / name).write_bytes(gzip.compress(content, 1))
    (tmp_path / "wide.csv").write_text("a,b" + "," * 16000 + "\n" + "1,2\n" * 9000)
    workbook(tmp_path / "far.xlsx", "XFD50000")
    files = [tmp_path / name for name in (*large, "wide.csv", "far.xlsx")]
    run = subprocess.run([sys.executable, "-c", PROGRAM, *files], capture_output=True, text=True, check=True)
    *refused, wide, far = run.stdout.splitlines()
    assert ["GiB of memory" in line for line in refused] == [True] * 4
    assert (wide, far) == ("9000", "2")


def test_a_workbook_s_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    workbook(tmp_path / "a.xlsx", "C1")
    monkeypatch.setattr(read, "MAX_BYTES", (tmp_path / "a.xlsx").stat().st_size)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(tmp_path / "a.xlsx")
