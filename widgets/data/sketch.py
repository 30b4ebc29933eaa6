"""A small picture of a few subjects over time, in which a wrong role is plain to see.

It is SVG, since matplotlib may be drawing a fit in another thread.
"""

from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from pymissurv.arrays import Ints
from pymissurv.columns.labels import label
from pymissurv.display.report import NO_MATHJAX
from pymissurv.display.style import COLOURS

from .overview import Overview

_MOST_SUBJECTS, _MOST_MARKS, _LONGEST_ID = 8, 60, 9
_LEFT, _RIGHT, _WIDTH, _TOP, _ROW = 66, 366, 380, 30, 16
_OPEN = f'fill="var(--jp-layout-color1, white)" stroke="{COLOURS[0]}"'
_SHAPES = {
    "open": f'<circle r="3.5" {_OPEN}/>',
    "filled": f'<circle r="4" fill="{COLOURS[1]}"/>',
    "tick": '<path d="M0 -3v6" stroke="#999"/>',
    "cross": '<path d="M-4 -4l8 8m0 -8l-8 8" stroke="currentColor" stroke-width="1.8"/>',
    "diamond": f'<path d="M0 -7l6 7l-6 7l-6 -7z" fill="none" stroke="{COLOURS[2]}"/>',
}


def sketch(table: Overview) -> str:
    chosen = _varied_subjects(table)
    if not chosen.size:
        return ""
    marks = [_marks(table, subject) for subject in chosen]
    times = [*table.start[chosen], *(time for own in marks for time, _, _ in own)]
    first, last = min(times), max(*times, *table.end[chosen])

    def x(time: float) -> float:
        return round(float(_LEFT + (_RIGHT - _LEFT) * (time - first) / (last - first or 1)), 1)

    parts = []
    for row, (subject, own) in enumerate(zip(chosen, marks, strict=True)):
        y, name = _TOP + row * _ROW, "row " * (not table.are_tests) + label(table.ids[subject])
        name = name if len(name) <= _LONGEST_ID else f"…{name[1 - _LONGEST_ID :]}"
        start = min(table.start[subject], *(time for time, _, _ in own), np.inf)
        line = f"M{x(start)} {y}H{x(table.end[subject])}"
        parts += [f'<path d="{line}" stroke="#bbb"/>', _text(name, _LEFT - 9, y + 4, "end")]
        parts += [_placed(shape, x(time), y) for time, shape, _ in own]
    bottom = _TOP + len(chosen) * _ROW + 4
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(first, last)
    parts += [_text(f"{t:,.6g}", x(t), bottom, "middle") for t in ticks if first <= t <= last]
    parts.append(_text((table.unit or "time").title(), _LEFT - 9, bottom, "end"))
    place, key = 8, {shape: words for own in marks for _, shape, words in own}
    for shape in (each for each in _SHAPES if each in key):
        parts += [_placed(shape, place, 9), _text(key[shape], place + 9, 13, "start")]
        place += 26 + 6 * len(key[shape])
    size = f'viewBox="0 0 {_WIDTH} {bottom + 4}" width="{_WIDTH}"'
    about = f'role="img" aria-label="A few subjects over time" class="{NO_MATHJAX}"'
    return f'<svg {size} {about} font-size="11" fill="currentColor">{"".join(parts)}</svg>'


def _varied_subjects(table: Overview) -> Ints:
    """Some of each kind: with and without a positive, a death and a gold standard."""
    positive = np.bincount(table.subject, table.result == 1, len(table.ids)) > 0
    kind = positive + 2 * table.died + 4 * ~np.isnan(table.gold_time)
    usable = np.flatnonzero(~np.isnan(table.end))
    groups = [usable[kind[usable] == each] for each in np.unique(kind[usable])]
    count = _MOST_SUBJECTS // max(len(groups), 1)
    spread = [own[((np.arange(count) + 0.5) * len(own) / count).astype(int)] for own in groups]
    return np.unique(np.array(spread, dtype=np.intp))


def _marks(table: Overview, subject: int) -> list[tuple[float, str, str]]:
    """Each mark's time, shape and meaning."""
    no, yes = ("negative", "positive") if table.are_tests else ("censored", "event")
    meanings = {0.0: ("open", no), 1.0: ("filled", yes)}
    rows = np.flatnonzero((table.subject == subject) & ~np.isnan(table.time))
    rows = rows[:: 1 + len(rows) // _MOST_MARKS]
    others = {False: ("tick", "no result"), True: ("open", "a result")}
    marks = [
        (table.time[x], *meanings.get(table.result[x], others[table.has_result[x]])) for x in rows
    ]
    if table.died[subject]:
        marks = [each for each in marks if each[:2] != (table.end[subject], "tick")]
        marks.append((table.end[subject], "cross", "death"))
    if table.gold_status[subject] == 1 and not np.isnan(table.gold_time[subject]):
        marks.append((table.gold_time[subject], "diamond", "true event"))
    return marks


def _placed(shape: str, x: float, y: float) -> str:
    return f'<g transform="translate({x} {y})">{_SHAPES[shape]}</g>'


def _text(words: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'
