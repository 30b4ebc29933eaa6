"""Reword the estimators' messages, which name Python's arguments, so that they name controls."""

import re
from collections.abc import Mapping

from pymissurv.estimators import ESTIMATORS

from .controls.accuracy import TIME_SINCE_ONSET
from .controls.base import Control

# `visits`, `visits=[...]`, "as `entry=`", rounding='up', total_episodes=priors.Name(...)
_ARGUMENT = re.compile(
    r"(?P<link>,? as(?: in)? | with )?(?<![\w'])"
    r"(?:`(?P<quoted>\w+)(?P<equals>=[^`]*)?`"
    r"""|(?P<name>\w+)=(?:'(?P<value>[^']*)'|"(?:[^"]*)"|\[[^\]]*\]|priors\.\w+\([^)]*\)))"""
)
_SINCE_ONSET = re.compile(r"as in SinceOnset\([^)]*times=[^)]*\)")
_WHAT_IF = re.compile(r"`?sensitivity_analysis(?:\([^)]*\))?`?")


def reworded(message: str, controls: Mapping[str, Control]) -> tuple[str, list[Control]]:
    """Also returns the controls that it names. `controls` are by the arguments that they give."""
    named: list[Control] = []

    def in_words(match: re.Match[str]) -> str:
        if (control := controls.get(match["quoted"] or match["name"])) is None:
            return match[0]
        named.append(control)
        label, link = f"“{control.label}”", match["link"] or ""
        if match["value"] and (option := control.option_for(match["value"])):
            return f"{link}{label} set to “{option}”"
        return f" under {label}" if link and (match["name"] or match["equals"]) else link + label

    message = _SINCE_ONSET.sub(f"with `sensitivity` set to “{TIME_SINCE_ONSET}”", message)
    message = _WHAT_IF.sub("the tab “What if?”", message)
    estimator = rf"(?<![\w'])`?({'|'.join(ESTIMATORS)})`?(?:\([^)]*\))?(?![\w'])"
    message = re.sub(estimator, lambda match: f"“{ESTIMATORS[match[1]].title}”", message)
    return _ARGUMENT.sub(in_words, message), named
