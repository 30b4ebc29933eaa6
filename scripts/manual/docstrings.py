"""Griffe extension: the reference shows only what is public, and arguments as they are written."""

import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path

import griffe

_PAGE = Path(__file__).parents[2] / "docs" / "api.md"
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n\w+\n-+\n|\Z)", re.MULTILINE | re.DOTALL)


class PublicOnly(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        paths = re.findall(r"^::: pymissurv\.(\S+)$", _PAGE.read_text("utf-8"), re.MULTILINE)
        listed = {pkg[path].canonical_path for path in paths}
        for path in paths:
            entry = pkg[path].final_target if pkg[path].is_alias else pkg[path]
            if isinstance(entry, griffe.Class):
                entry.bases = list(_listed_bases(entry, listed))
                # Users get results from functions, and do not construct them.
                if not pkg[path].is_alias or path == "Fit":
                    entry.members.pop("__init__", None)
            for each in (entry, *entry.members.values()):
                if isinstance(each, griffe.Function):
                    _tidy_signature(each)
                if each.docstring:
                    _keep_parameters_as_written(each.docstring)


def _listed_bases(owner: griffe.Class, listed: set[str]) -> Iterator[griffe.Expr | str]:
    ours = {base.name: base for base in owner.resolved_bases}
    for base in owner.bases:
        found = ours.get(str(base))
        if isinstance(found, griffe.Class) and found.path not in listed:
            yield from _listed_bases(found, listed)
        elif str(base) != "ABC":
            yield base


def _tidy_signature(function: griffe.Function) -> None:
    shown = [each for each in function.parameters if not each.name.startswith("_")]
    function.parameters = griffe.Parameters(*shown)
    for each in shown:
        if isinstance(each.default, griffe.ExprName):
            each.default = repr(pkgutil.resolve_name(f"{function.module.path}:{each.default}"))


def _keep_parameters_as_written(docstring: griffe.Docstring) -> None:
    """Griffe gives `draws, warmup : int` one default for both, and takes a first choice as one."""
    written = _PARAMETERS.search(docstring.value)
    for section in docstring.parsed:
        if written and isinstance(section, griffe.DocstringSectionParameters):
            words = {each.name: each.description for each in section.value}
            section.value = [
                griffe.DocstringParameter(
                    names, annotation=kind or None, description=words[names.split(",")[0]]
                )
                for names, kind in re.findall(r"^(\S.*?)(?: : (.*))?$", written[1], re.MULTILINE)
            ]
