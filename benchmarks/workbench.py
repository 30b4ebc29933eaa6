"""From a slider's change to a new picture, and memory over many refits."""

import gc
import threading
import time
import tracemalloc

import numpy as np

import pymissurv as pm
from benchmarks.timing import seconds
from pymissurv.widgets.outputs.drawing import Picture, figure_of


def main() -> None:
    bench = pm.workbench(method="adjusted_ph")
    drawn, picture, result = threading.Event(), Picture(), bench._result()
    bench._session.image.observe(lambda _: drawn.set(), "value")

    def move(step: int) -> float:
        drawn.clear()
        start = time.perf_counter()
        bench._panel.set({"sensitivity": 0.6 + step % 25 / 100})
        drawn.wait()
        taken = time.perf_counter() - start
        assert bench.fit.converged
        return taken

    turns = [
        [
            move(n),
            seconds(lambda: picture.draw(result), 1),
            seconds(lambda: figure_of(result, "png"), 1),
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
