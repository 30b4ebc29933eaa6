"""Every estimator is wired in everywhere, and the code keeps to its layers."""

import ast
import graphlib
import typing
from importlib import import_module
from pathlib import Path

import pytest

import pymissurv as pm
from pymissurv.estimators import ESTIMATORS
from pymissurv.widgets.data import sources
from tests.released.surface import r_exports
from tests.support import estimators, fits

ROOT = Path(__file__).parents[2]
# Each may import only those before it.
LAYERS = [
    *("arrays", "errors", "kinds", "threads", "compilation", "columns", "io", "formula"),
    *("studies", "inference", "engine", "display", "curves", "weighting", "results", "priors"),
    *(
        "imputation",
        "datasets",
        "simulate",
        "models",
        "estimators",
        "demo",
        "r_bridge",
        "doctor",
        "widgets",
    ),
    *("cli", "__main__"),
]
# Where the core reaches the bridge, inside a function: R objects and files in, and `to_r`.
DOORS = {"columns.frames", "columns.surv", "io.binary", "curves.curve", "results.fit"}
DOORS |= {"curves.states.curves"}


def test_the_registry_lists_every_function_that_returns_a_fit():
    returns = {x: getattr(getattr(pm, x), "__annotations__", {}).get("return") for x in pm.__all__}
    usual = {x: next(iter(typing.get_args(kind)), kind) for x, kind in returns.items()}
    made = {x: kind for x, kind in usual.items() if isinstance(kind, type)}
    fitting = {name: kind for name, kind in made.items() if issubclass(kind, pm.Fit)}
    assert fitting == {name: each.result for name, each in ESTIMATORS.items()}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_is_offered_and_tested_everywhere(name):
    assert name in r_exports()
    assert f"\\alias{{{name}}}" in (ROOT / "r_bridge/R/pymissurv/man/estimators.Rd").read_text()
    declared = ESTIMATORS[name]
    assert declared.kinds.keys() <= declared.arguments.keys()
    assert import_module(f"pymissurv.r_bridge.checks.cases.{declared.checks}").checks
    assert len(sources.example(name).frame)
    assert name in estimators.ESTIMATORS
    assert declared.result in {type(fits.fit_of(each)) for each in fits.ONE_OF_EACH}
    for page in ("README.md", "docs/api.md", "docs/r.md", "docs/validation.md"):
        assert name in (ROOT / page).read_text(), page


def modules():
    found = {}
    for folder in ("pymissurv", "r_bridge", "widgets"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            found[".".join(x for x in parts if x not in ("pymissurv", "__init__"))] = path
    return found


def imports():
    """All of them, those inside functions and for types too. The package's top is left out."""
    known, graph = modules(), {}
    for name, path in known.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.level or "pymissurv" in node.module):
                here = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
                parts = [x for x in (*here, *(node.module or "").split(".")) if x]
                base = [x for x in parts if x != "pymissurv"]
                for alias in node.names:
                    whole = ".".join([*base, alias.name])
                    graph[name].add(whole if whole in known else ".".join(base))
    return {
        name: {x for x in used if x and not (name in DOORS and x.startswith("r_bridge"))}
        for name, used in graph.items()
        if name
    }


def test_no_import_goes_round_or_up():
    graph = imports()
    assert "formula.table" in graph["studies.referrals"]
    assert "r_bridge.live" in graph["r_bridge.checks"]
    graphlib.TopologicalSorter(graph).prepare()
    for name, used in graph.items():
        own, *others = (LAYERS.index(each.partition(".")[0]) for each in (name, *used))
        assert own >= max(others, default=0), (name, used)


def test_no_model_imports_another():
    for name, used in imports().items():
        if name.startswith("models."):
            models = {each.split(".")[1] for each in used if each.startswith("models.")}
            assert models <= {name.split(".")[1]}, name


def test_no_folder_is_crowded():
    for folder in {path.parent for path in modules().values()}:
        assert len(list(folder.glob("[!_]*.py"))) <= 15, folder
