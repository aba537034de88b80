import ast
import doctest
import graphlib
import inspect
import io
import pickle
import re
import shlex
from pathlib import Path

import joblib
import pytest

import sklearn_tensorsep as api
from sklearn_tensorsep._cli.arguments import make_parser

PACKAGE = Path(api.__file__).parent
CHECKOUT = Path(__file__).parents[1]
# Each may import only from earlier rows.
LAYERS = [
    ["_core"],
    ["_data"],
    ["_io"],
    ["_engine", "_bss", "_networks"],
    ["_analysis"],
    ["_measurements"],
    ["_training"],
    ["_stages", "_refining"],
    ["_spectrogram", "_models", "_cluster", "_synthesis"],
    ["base", "datasets", "metrics", "transcription"],
    ["_recipes"],
    ["_streaming", "_debleeding", "evaluation"],
    ["plotting", "_mixing", "_correcting"],
    ["_player", "_studio"],
    ["_cli"],
]
HEIGHT = {folder: height for height, row in enumerate(LAYERS) for folder in row}


def imports():
    """Yield each module's place in the package, with that of a module that it imports."""
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                for name in [node.module] if node.module else [a.name for a in node.names]:
                    yield place, (*place[: -node.level], *name.split("."))


def test_imports_point_down():
    pairs = {(own[0], used[0]) for own, used in imports() if "__" not in own[0] + used[0]}
    assert len(pairs) > 30
    assert [(a, b) for a, b in pairs if a != b and HEIGHT[b] >= HEIGHT[a]] == []
    assert not pairs & {("_engine", "_io"), ("_bss", "_io"), ("_analysis", "_io")}


def test_the_studio_uses_only_public_names():
    assert {used[0] for own, used in imports() if own[0] == "_studio"} == {"_studio"}
    code = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.glob("_studio/*.py"))
    assert set(re.findall(r"(?:from|import) sklearn_tensorsep.*", code)) == {
        "import sklearn_tensorsep as api"
    }
    assert not re.findall(r"\bapi(?:\.\w+)*\._", code)


@pytest.mark.parametrize("folder", ["_io", "_analysis", "_models"])
def test_subfolders_do_not_import_in_a_circle(folder):
    needs = {}
    for places in imports():
        if all(place[0] == folder for place in places):
            own, used = (place[1] if len(place) > 2 else "top" for place in places)
            needs.setdefault(own, set()).update({used} - {own})
    assert not needs.get("top")
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 2


def public_objects():
    modules = [api, api.base, api.metrics, api.datasets, api.transcription, api.plotting]
    modules.append(api.evaluation)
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
    classes = [item for item in public_objects() if isinstance(item, type)]
    joblib.dump([classes, api.NMF()], file := io.BytesIO())
    for saved in (pickle.dumps(classes), file.getvalue()):
        assert b"sklearn_tensorsep.metrics" in saved
        assert b"._" not in saved
    assert pickle.loads(pickle.dumps(classes)) == classes


def test_the_source_of_public_names_can_be_read():
    for item in public_objects():
        assert re.search(rf"^(class|def) {item.__name__}\b", inspect.getsource(item), re.M), item


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


MANUAL = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
MANUAL += sorted(CHECKOUT.glob("docs/[!_]*/*.md"))
PAGES = list(filter(examples, MANUAL))


def test_the_commands_in_the_manual_are_understood():
    text = "".join(page.read_text(encoding="utf-8") for page in MANUAL)
    lines = re.findall(r"^(?: *\$ |\.venv/bin/)tensorsep (.*)", text, re.M)
    commands = {make_parser().parse_args(shlex.split(line)).command for line in lines}
    assert len(commands) == 8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_manual_runs(page, tmp_path, monkeypatch):
    if page.name == "training.md":
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    scope = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), scope)
