"""When to load or compile a kernel, which takes seconds, and when NumPy will do.

A kernel pays for one large job, or once small ones have done enough work without it. From then on
the process keeps to it. The two ways differ by rounding alone. Work is counted and not timed, so a
script always gives the same digits.
"""

from contextvars import ContextVar
from dataclasses import dataclass

LARGE = 40_000  # cells
_STEP_COST = 300  # NumPy takes as long over a step as over so many cells
_MANY_TASKS = 100
# Within tasks that may run on any worker: the kernels that their small jobs use.
FIXED: ContextVar[tuple[str, ...] | None] = ContextVar("kernels", default=None)


@dataclass
class Kernel:
    name: str
    budget: int  # about what NumPy does in the time that it takes to compile
    spent: int = 0

    def pays(self, steps: int, cells: int) -> bool:
        """For a job of so many steps, with so many cells in all."""
        work, fixed = steps * _STEP_COST + cells, FIXED.get()
        self.spent += self.budget if work >= LARGE else work
        return self.spent >= self.budget if fixed is None else work >= LARGE or self.name in fixed


ENGINE, SHORTCUT = Kernel("engine", 50_000_000), Kernel("shortcut", 40_000_000)


def kernels_for(n_tasks: int) -> tuple[str, ...]:
    """What to make `FIXED`, so that the number of workers changes no digit."""
    return tuple(
        x.name for x in (ENGINE, SHORTCUT) if n_tasks >= _MANY_TASKS or x.spent >= x.budget
    )
