import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyinla_lite

PROGRAM = """
import numpy as np
from pyinla_lite.linalg import entries
entries.distinct_entries(2, np.array([1]), np.array([0]))
print(entries.__file__, sum(entries._locate.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_compiles_once(tmp_path, has_home):
    package = tmp_path / "pyinla_lite"
    shutil.copytree(Path(pyinla_lite.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even the superuser from writing there.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    home, temporary = tmp_path / "home", tmp_path / "temporary"
    temporary.mkdir()
    (home.mkdir if has_home else home.touch)()
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env.update(HOME=str(home), XDG_CACHE_HOME=str(home / "cache"), TMPDIR=str(temporary))
    for hits in (0, 1):
        printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=env, text=True)
        assert printed.strip() == f"{package / 'linalg' / 'entries.py'} {hits}"
    assert list((home if has_home else temporary).rglob("*.nbi"))
