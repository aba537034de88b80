import ast
import doctest
import re
from pathlib import Path

import pytest

import sklearn_tensorsep as api

PACKAGE = Path(api.__file__).parent
CHECKOUT = Path(__file__).parents[1]
# A folder may import only from earlier rows.
LAYERS = [
    ["_data"],
    ["_io"],
    ["_engine"],
    ["_tracking", "_bss"],
    ["_spectrogram", "_models", "_cluster", "_synthesis"],
    ["datasets", "metrics", "transcription"],
    ["_recipes"],
    ["plotting"],
    ["_cli"],
]
HEIGHT = {folder: height for height, row in enumerate(LAYERS) for folder in row}


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == 2:
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.split(".")[0] for name in names)


@pytest.mark.parametrize("folder", sorted({path.parent.name for path in PACKAGE.glob("*/*.py")}))
def test_imports_point_down(folder):
    used = {name for path in (PACKAGE / folder).glob("*.py") for name in imported_folders(path)}
    assert {name for name in used & set(HEIGHT) if HEIGHT[name] >= HEIGHT[folder]} == set()
    assert folder not in ("_engine", "_tracking", "_bss") or "_io" not in used


def public_objects():
    modules = [api, api.metrics, api.datasets, api.transcription, api.plotting]
    found = (getattr(module, name) for module in modules for name in module.__all__)
    return [item for item in found if callable(item)]


def test_public_names_are_documented_and_their_examples_run():
    runner, names = doctest.DocTestRunner(), {name: getattr(api, name) for name in api.__all__}
    for item in public_objects():
        assert item.__doc__
        assert "{shared}" not in item.__doc__
        scope = {**names, item.__name__: item}
        runner.run(doctest.DocTestParser().get_doctest(item.__doc__, scope, item.__name__, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0


def test_saved_objects_name_public_paths():
    assert [
        item for item in public_objects() if isinstance(item, type) and "._" in item.__module__
    ] == []


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


PAGES = [
    page for page in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))] if examples(page)
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    scope = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), scope)
