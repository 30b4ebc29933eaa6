"""From a slider's change to a new picture, and memory over many refits."""

import gc
import threading
import time
import tracemalloc
from typing import Any

import numpy as np

import pymissurv as pm
from benchmarks.timing import seconds
from pymissurv.estimators import ESTIMATORS
from pymissurv.widgets.outputs.drawing import Picture, drawn, saved


def redraws(method: str) -> dict[str, float]:
    """In seconds, for each figure of an example: a change of label, and a change to that figure."""
    bench = pm.workbench(method=method, background=False)
    bench._session.status.run.click()
    styling, found = bench._session.tabs.styling, {}
    styling.horizon.value = "5"

    def change(name: str, value: object) -> float:
        start = time.perf_counter()
        getattr(styling, name).value = value
        return time.perf_counter() - start

    kinds = [kind for _, kind in styling.kind.options]
    for kind, by in [(x, y) for x in kinds for y in (False, True)]:
        change("kind", kind)
        if by and not (is_shown(styling._fields["by"]) and change("by", styling.by.options[1][1])):
            continue
        other, turns = kinds[kinds.index(kind) - 1], []
        for turn in range(5):
            change("kind", other)
            turns.append([change("kind", kind), change("xlabel", f"Time {turn}")])
        found[kind + ", by group" * by] = np.median(turns, axis=0).max()
        styling.by.index = 0 if styling.by.options else None
    bench.close()
    return found


def is_shown(widget: Any) -> bool:
    return bool(widget.layout.display != "none")


def main() -> None:
    for method in ESTIMATORS:
        times = "; ".join(f"{kind} {1000 * x:.0f}" for kind, x in redraws(method).items())
        print(f"Redraws of {method}, in ms: {times}", flush=True)
    bench = pm.workbench(method="adjusted_ph")
    is_drawn, picture, result = threading.Event(), Picture(), bench._result().main
    bench._session.image.observe(lambda _: is_drawn.set(), "value")

    def move(step: int) -> float:
        is_drawn.clear()
        start = time.perf_counter()
        bench._panel.set({"sensitivity": 0.6 + step % 25 / 100})
        is_drawn.wait()
        taken = time.perf_counter() - start
        assert bench.fit.converged
        return taken

    turns = [
        [
            move(n),
            seconds(lambda: picture.draw(result), 1),
            seconds(lambda: saved(drawn(result), "png"), 1),
        ]
        for n in range(25)
    ]
    ours, redraw, render = np.median(turns, axis=0)
    print(
        f"Slider to picture, in the example: x{ours / redraw:.2f} a bare redraw of the same fit "
        f"({1000 * ours:.0f} ms); x{ours / render:.2f} drawing it on a new figure"
    )
    tracemalloc.start()
    held = []
    for step in range(225):
        move(step)
        if step in (24, 124, 224):
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0] / 1e6)
    tracemalloc.stop()
    print("Memory held at 0, 100 and 200 refits: " + ", ".join(f"{x:.1f} MB" for x in held))
    bench.close()
