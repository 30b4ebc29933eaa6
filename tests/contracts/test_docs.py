"""The examples in the manual run, its links lead somewhere, and its reference is complete."""

import inspect
import pkgutil
import re
import typing
import warnings
from pathlib import Path

import pytest
from matplotlib.axes import Axes

import pymissurv as pm
from tests.released.surface import MODULES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^::: (\S+)$", REFERENCE, re.MULTILINE)
NEEDS_R = "pymissurv.r_bridge.converter"


@pytest.mark.parametrize(
    "page",
    [pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x.stem == "episodes")) for x in PAGES],
)
def test_page(page, request, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    if "rpy2" in code:
        request.getfixturevalue("r").require("msm")
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        if "The fit warns that constant hazards" in text:
            warnings.filterwarnings("ignore", "The chosen baseline")
        exec(compile(code, page.name, "exec"), {})


def test_the_reference_has_every_public_name():
    public = {
        f"{module.__name__}.{name}"
        for module in (pm, *(getattr(pm, each) for each in MODULES))
        for name in module.__all__
        if name not in MODULES
    }
    assert public - set(ENTRIES) == set()


def is_ours(value):
    return getattr(value, "__module__", "").startswith("pymissurv")


def classes_in(hint):
    if inspect.isclass(hint) and is_ours(hint):
        yield hint
    for each in typing.get_args(hint):
        yield from classes_in(each)


def returned_by(value):
    """Our classes that a function returns, or that a class's public members do."""
    if inspect.isfunction(value):
        hint = value.__annotations__.get("return")
        yield from classes_in(
            eval(hint, {"Axes": Axes, **value.__globals__}) if isinstance(hint, str) else hint
        )
    elif inspect.isclass(value):
        for owner in filter(is_ours, value.__mro__):
            members = {name: x for name, x in vars(owner).items() if not name.startswith("_")}
            # The reference shows an inherited member only under the class that defines it.
            if members:
                yield owner
            for member in members.values():
                inner = (getattr(member, x, None) for x in ("fget", "func", "__func__"))
                yield from returned_by(next(filter(None, inner), member))
            for name, hint in inspect.get_annotations(owner).items():
                if not name.startswith("_"):
                    yield from classes_in(hint)


def test_the_reference_has_every_class_that_users_get_back():
    listed = {pkgutil.resolve_name(path) for path in ENTRIES if path != NEEDS_R}
    returned = {kind for value in listed for kind in returned_by(value)}
    assert {"Power", "GoodnessOfFit", "RegressionFit"} <= {kind.__name__ for kind in returned}
    assert returned - listed == set()


def test_each_entry_of_the_reference_has_a_row_that_says_what_it_is_for():
    rows = re.findall(r"^\| `([\w.]+)` \| \S", REFERENCE, re.MULTILINE)
    assert [x.rpartition(".")[2] for x in rows] == [x.rpartition(".")[2] for x in ENTRIES]


def test_the_citation_names_this_version():
    assert f"\nversion: {pm.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
