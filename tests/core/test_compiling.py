import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numba
import pytest

from sklearn_tensorsep._core.kernels import compiling

PACKAGE = {
    "__init__.py": "",
    "numbers.py": "GAIN = 2\n",
    "helpers/__init__.py": "",
    "helpers/scaling.py": """
from sklearn_tensorsep._core.kernels.compiling import inlined
from ..numbers import GAIN

scaled = inlined(lambda x: GAIN * x)
""",
    "outer.py": """
from sklearn_tensorsep._core.kernels.compiling import kernel
from .helpers import (
    scaling,
)

@kernel
def run(x):
    return scaling.scaled(x)
""",
}


def test_a_kernel_is_cached_until_anything_that_it_is_built_from_changes(tmp_path):
    def result_and_hits():
        code = "from toy.outer import run; print(run(1), len(run.stats.cache_hits))"
        words = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(words, cwd=tmp_path, text=True).split()

    (tmp_path / "toy" / "helpers").mkdir(parents=True)
    for name, source in PACKAGE.items():
        (tmp_path / "toy" / name).write_text(source)
    assert [result_and_hits(), result_and_hits()] == [["2", "0"], ["2", "1"]]
    (tmp_path / "toy" / "numbers.py").write_text("GAIN = 3\n")
    assert result_and_hits() == ["3", "0"]


def test_modules_with_kernels_import_the_package_in_the_form_that_is_followed():
    sources = (path.read_text() for path in Path(compiling.__file__).parents[2].rglob("*.py"))
    compiled = [source for source in sources if "compiling import" in source]
    assert len(compiled) > 20
    hidden = re.compile(r"^ *(import|from) sklearn_tensorsep|^ +from \.", re.MULTILINE)
    assert not any(map(hidden.search, compiled))


@pytest.mark.parametrize(
    ("features", "width"),
    [("", 16), ("+sse2,-avx", 16), ("+avx,+avx2,-avx512f", 32), ("+neon", 32), ("+avx512f", 64)],
)
def test_the_vector_width_is_that_of_numbas_target(features, width, monkeypatch):
    monkeypatch.setattr(numba.config, "CPU_FEATURES", features)
    assert compiling._vector_bytes() == width


@pytest.mark.parametrize("is_closed", [False, True])
def test_on_windows_numba_is_kept_from_a_folder_that_it_cannot_write(is_closed, monkeypatch):
    monkeypatch.setattr(compiling, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(
        compiling, "try_writing", Mock(side_effect=[PermissionError] * is_closed or None)
    )
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("LOCALAPPDATA", "local")
    compiling._spare_numba_a_closed_folder()
    assert Path(numba.config.CACHE_DIR) == Path("local/numba/Cache" if is_closed else "")
