"""What a release offers, described through its public names alone.

`python tests/released/surface.py FOLDER`, with a release installed, stores that release's
description, and with `--files` its files. They are never rewritten: a later release gets a folder
of its own.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np

import pymissurv as pm
from pymissurv.cli import main

GOLD = "Surv(gold_time, gold_status)"
ASSUMED = {"sensitivity": 0.7, "specificity": 0.97}
MODULES = ("priors", "simulate", "datasets", "r_bridge", "widgets")
COMMANDS = ("", "demo", "doctor", "install-r-package", "lab")
FORMULAS = (
    "log(bili) + trt",
    "sex * age + strata(trt)",
    "I(bili > 2) + factor(trt) + np.tanh(bili)",
    "relevel(factor(sex), ref='f') + age:sex",
)


def fits():
    tests = pm.datasets.load("pbc_ascites")
    people = pm.datasets.load("pbcseq").drop_duplicates("id")
    pairs = pm.simulate.wiener_endpoints(400, pilot=200, seed=3)
    survey = pm.simulate.infection_survey(
        300, episodes=150, survival=[0.85**x for x in range(1, 15)], sensitivity=0.8, seed=1
    )
    with warnings.catch_warnings(action="ignore", category=pm.FitWarning):
        return {
            **{x: pm.adjusted_ph(f"result ~ {x}", tests, **ASSUMED) for x in FORMULAS},
            "transforms": pm.adjusted_ph(
                "Surv(time, result) ~ bs(age, df=4) + poly(albumin, 2) + scale(bili)",
                tests.drop_duplicates("id", keep="last"),
                sensitivity=0.9,  # at 0.7 the coefficients are infinite, and so arbitrary
                specificity=0.99,
            ),
            "estimated": pm.adjusted_ph(
                "result ~ age", tests, sensitivity=pm.StudyCounts(70, 100), specificity="estimate"
            ),
            "kaplan_meier": pm.kaplan_meier("Surv(futime %/% 1000, status == 2) ~ sex", people),
            "validation": pm.validation_survival("Surv(time, status) ~ 1", pairs, gold=GOLD),
            "predictive": pm.predictive_value_survival(
                "Surv(time, status) ~ 1", pairs, params={"tau0": 0.8}
            ),
            "referral": pm.referral_regression(
                "Surv(entry, time, status) ~ age + alcohol",
                pm.simulate.referral_cohort(3000, seed=1),
                horizon="u",
            ),
            "episodes": pm.episode_duration(
                survey, sensitivity=0.8, max_duration=15, chains=1, draws=20, warmup=50, seed=1
            ),
        }


def answers(made):
    """A sampler's draws depend on the processor, so of its fit only the names are kept."""
    return {
        name: {
            "names": list(fit.params.index),
            "columns": list(fit.summary()),
            "values": [] if name == "episodes" else [*fit.params, *fit.curve.survival],
        }
        for name, fit in made.items()
    }


def limits():
    """For what 2e5fd06 added: the parameters and the curve, each with its errors and limits."""
    cohort, death = pm.datasets.load("pbc_cohort"), {"death": "Surv(futime, died)"}
    late = pm.simulate.illness_death(500, entry=(0, 4), seed=1)
    calls = {
        "visits": ("result ~ log(bili) + trt", pm.datasets.load("pbc_ascites"), {}),
        "spline": ("result ~ log(bili) + trt", cohort, {}),
        "piecewise": ("result ~ trt", cohort, {"baseline": "piecewise"}),
        "weibull": ("result ~ age", cohort, {"baseline": "weibull", **death}),
        "death": ("result ~ log(bili)", cohort, {"death_formula": "~ 1", **death}),
        "strata": ("result ~ strata(trt)", cohort, {"error_correlation": 0.2}),
        "late entry": ("result ~ arm", late, {"entry": "entry", **death}),
    }
    with warnings.catch_warnings(action="ignore", category=pm.FitWarning):
        made = {k: pm.adjusted_ph(x, y, **ASSUMED, **z) for k, (x, y, z) in calls.items()}
        records = pm.simulate.chart_review(1000, reviews=300, seed=1)
        made["validation_ph"] = pm.validation_ph("Surv(time, status) ~ x + z", records, gold=GOLD)
    return {
        name: [
            *fit.summary().iloc[:, :4].to_numpy().ravel(),
            *fit.curve.at([4, 6])[["survival", "std_err", "lower", "upper"]].to_numpy().ravel(),
        ]
        for name, fit in made.items()
    }


def signatures(made):
    """By dotted name: each parameter's name, kind and default, or None for what is not called."""
    fit = made[FORMULAS[0]]
    results = [
        *made.values(),
        fit.goodness_of_fit(),
        pm.sensitivity_analysis(fit, sensitivity=[0.7, 0.8]),
    ]
    owners = {type(each).__name__: type(each) for each in results}
    owners["CrossCheck"] = inspect.signature(pm.r_bridge.cross_check).return_annotation
    for module in (pm, *(getattr(pm, name) for name in MODULES)):
        owners |= {f"{module.__name__}.{x}": getattr(module, x) for x in module.__all__}
    found = {}
    for name, owner in owners.items():
        found[name] = _parameters(owner) if "." in name else None
        for kind in inspect.getmro(owner) if inspect.isclass(owner) else ():
            if kind.__module__.startswith("pymissurv"):
                for member in {*vars(kind), *vars(kind).get("__annotations__", ())}:
                    if not member.startswith("_"):
                        found[f"{name}.{member}"] = _parameters(getattr(owner, member, None))
    return found


def _parameters(value):
    is_called = inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)
    if not is_called or (inspect.isclass(value) and issubclass(value, Exception)):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
        if not each.name.startswith("_")
    ]


def flags():
    found = []
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        found += [f"{command} {flag}" for flag in re.findall(r"--[a-z-]+", said.getvalue())]
    return sorted(set(found))


def r_exports():
    namespace = (Path(pm.r_bridge.__file__).parent / "R/pymissurv/NAMESPACE").read_text()
    exported = re.findall(r"\w+", " ".join(re.findall(r"export\((.*?)\)", namespace, re.DOTALL)))
    return sorted([*exported, *re.findall(r"S3method\(.*?\)", namespace)])


def _store(folder):
    from pymissurv.widgets.outputs import exports

    made = fits()
    described = {"signatures": signatures(made), "answers": answers(made)}
    described |= {"flags": flags(), "r_exports": r_exports(), "limits": limits()}
    lines = [
        f'"{part}": {json.dumps(value, sort_keys=True)}'.replace("]], ", "]],\n")
        for part, value in described.items()
    ]
    (folder / "api.json").write_text("{" + ",\n".join(lines) + "}\n")
    if "--files" not in sys.argv:  # they are stored only when their format changes
        return
    pm.r_bridge.write_rds(made[FORMULAS[0]], folder / "fit.rds")
    pm.r_bridge.write_rds(made["kaplan_meier"], folder / "curves.rds")
    tests = pm.datasets.load("pbc_ascites")
    bench = pm.workbench(
        tests.assign(**{"log bili": np.log(tests["bili"])}),
        method="adjusted_ph",
    )
    bench._panel.set(ASSUMED | {"terms": ["log bili", "trt"]})
    assert bench.fit.converged
    (folder / "analysis.ipynb").write_bytes(
        exports.files(bench._session.result)["analysis.ipynb"][1]
    )
    bench.close()


if __name__ == "__main__":
    _store(Path(sys.argv[1]))
