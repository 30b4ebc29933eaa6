"""The estimators' messages name Python's arguments and members. Make them name the controls."""

import ast
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pymissurv.errors import listed
from pymissurv.estimators import ESTIMATORS

from .controls.accuracy import TIME_SINCE_ONSET
from .controls.base import Control

# `visits`, `visits=[...]`, "as `entry=`", rounding='up', total_episodes=priors.Name(...)
_VALUE = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|\{[^}]*\}|priors\.\w+\([^)]*\)|\d+(?:\.\d+)?"""
_ARGUMENT = re.compile(
    r"(?P<link>,? as(?: in)? | with |(?P<add>\b[Aa]dd ))?(?<![\w'])"
    rf"(?:`(?P<quoted>\w+)(?P<equals>=[^`]*)?`|(?P<name>\w+)=(?P<value>{_VALUE}))"
)
_ADVICE = re.compile(rf"(?<![\w'(])\w+=(?:{_VALUE})(?:, \w+=(?:{_VALUE}))*")
_SINCE_ONSET = re.compile(r"as in SinceOnset\([^)]*times=[^)]*\)")
_MEMBER = re.compile(r"`(?:fit\.)?((\w+)[\w.()\[\]]*)`")
_ON_THE_SCREEN = {
    r"`?sensitivity_analysis(?:\([^)]*\))?`?": "the tab “What if?”",
    r"`(?:fit\.)?bootstrap(?:\(\))?`": "the tab “Bootstrap”",
    r"`(?:fit\.)?diagnostics`": "the notes",
    r"`(?:fit\.)?(?:summary\(\)|params|accuracies|hazard_ratios)`": "the tab “Details”",
    r"`(?:fit\.)?curve`": "the curve",
    r"`curves_by`": "“A curve for each”",
    r"`hazard_ratio_curve`": "the figure “A ratio over time”",
    r"`states`": "the figure “The states, stacked”",
    r"with \{'[^}]*\} in `transitions`": "under `transitions`, with “More options”",
}


def reworded(message: str, controls: Mapping[str, Control]) -> tuple[str, list[Control]]:
    """Also returns the controls that it names. `controls` are by the arguments that they give."""
    named: list[Control] = []

    def in_words(match: re.Match[str]) -> str:
        if (control := controls.get(match["quoted"] or match["name"])) is None:
            return match[0]
        named.append(control)
        label, link = f"“{control.label}”", match["link"] or ""
        if match["value"] and (option := control.option_for(_literal(match["value"]))):
            if match["add"]:
                return f"{'Set' if match['add'].istitle() else 'set'} {label} to “{option}”"
            return f"{link}{label} set to “{option}”"
        is_under = link and not match["add"] and (match["name"] or match["equals"])
        return f" under {label}" if is_under else link + label

    message = _SINCE_ONSET.sub(f"with `sensitivity` set to “{TIME_SINCE_ONSET}”", message)
    for member, words in _ON_THE_SCREEN.items():
        message = re.sub(member, words, message)
    estimator = rf"(?<![\w'])`?({'|'.join(ESTIMATORS)})`?(?:\([^)]*\))?(?![\w'])"
    message = re.sub(estimator, lambda match: f"“{ESTIMATORS[match[1]].title}”", message)
    return _MEMBER.sub(_as_code, _ARGUMENT.sub(in_words, message)), named


def _as_code(match: re.Match[str]) -> str:
    is_member = any(hasattr(x, match[2]) for each in ESTIMATORS.values() for x in each.results)
    return f"bench.fit.{match[1]} (in code)" if is_member or match[2] == "fits" else match[0]


def advised(message: str, controls: Mapping[str, Control]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each change that it advises and the controls can make: in words, and as their states."""
    for advice in _ADVICE.findall(message):
        states, words = {}, []
        for match in _ARGUMENT.finditer(advice):
            control, value = controls.get(match["name"]), _literal(match["value"])
            if control is None or value is None or re.search("<[a-z ]+>", match["value"]):
                break
            if (state := control.state_for(value)) is None or control.has_state(state):
                break
            states[control.name] = state
            words.append(f"“{control.label}” to “{control.option_for(value) or _in_short(value)}”")
        else:
            yield f"Set {listed(words)}", states


def _literal(written: str) -> Any:
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(written)
    return None


def _in_short(value: Any) -> str:
    return re.sub(r"[{}\[\]]|'", "", str(value))
