"""The baselines' values and derivatives over some subjects' steps."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero
from pymissurv.models.adjusted_ph.continuous.baselines import Weibull
from pymissurv.models.adjusted_ph.continuous.hazards import Hazards
from pymissurv.models.adjusted_ph.continuous.steps import Panels, Rule, Steps

if TYPE_CHECKING:
    from pymissurv.models.adjusted_ph.continuous.loops import Sums


class Basis(Protocol):
    """Functions of time that could be added to a hazard, such as a `Spline`'s."""

    def summed_slopes(
        self, times: Floats, factors: Floats, rows: Ints, n_rows: int, *, cumulative: bool
    ) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Timeline:
    """Some subjects' steps, with the baselines worked out over them."""

    hazards: Hazards
    panels: Panels
    rule: Rule | None

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, which is large, and quick to work out again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def steps(self) -> Steps:
        return self.panels.steps(self.rule)

    @cached_property
    def exit(self) -> Floats:
        return self.steps.end[self.steps.first[1:] - 1]

    def values(self, baseline: Floats) -> tuple[Floats, Floats]:
        """`by_step` and `at_exit` of the loops' `Values`."""
        by_step, at_exit = np.zeros((len(self.steps.start), 4)), np.zeros((len(self.exit), 3))
        for number, (shape, own) in enumerate(self.hazards.each(baseline)):
            value = partial(shape.value, parameters=own)
            by_step[:, number] = self._over_steps(partial(value, cumulative=True))
            at_exit[:, number] = value(self.exit, cumulative=False)
            if number == 0:
                by_step[:, -1] = value(self.steps.start, cumulative=False)
        return by_step, at_exit

    def slopes(self, baseline: Floats) -> tuple[Floats, Floats]:
        """The same for the loops' `Slopes`."""
        return self._fixed_slopes if self.hazards.is_linear else self._slopes(baseline)

    def curvature(self, baseline: Floats, sums: "Sums") -> Iterator[tuple[int, Floats]]:
        """For each Weibull hazard, the terms of the Hessian from its own second derivatives."""
        steps = self.steps
        for number, (shape, own) in enumerate(self.hazards.each(baseline)):
            if isinstance(shape, Weibull):
                effects = sums.step_effects[:, number]
                rates = (self.exit, sums.exit_effects[:, number])
                if number == 0:
                    rates = (steps.start, sums.step_effects[:, -1])
                total = shape.curvature(*rates, own, cumulative=False)
                total += shape.curvature(steps.end, effects, own, cumulative=True)
                yield number, total - shape.curvature(steps.start, effects, own, cumulative=True)

    def scores(self, added: Basis, hazard: int, sums: "Sums") -> Floats:
        """Each subject's weighted score in the weights of a basis that is `added` to a hazard."""
        steps, subjects = self.steps, np.arange(len(self.exit))
        owners, effects = np.repeat(subjects, np.diff(steps.first)), sums.step_effects[:, hazard]
        earlier = np.roll(effects, 1)
        earlier[steps.first[:-1]] = 0
        summed = partial(added.summed_slopes, n_rows=len(subjects))
        total = summed(steps.start, earlier - effects, owners, cumulative=True)
        total += summed(self.exit, effects[steps.first[1:] - 1], subjects, cumulative=True)
        if hazard:
            at_exit = sums.exit_effects[:, hazard]
            return total + summed(self.exit, at_exit, subjects, cumulative=False)
        rates, is_exact = sums.step_effects[:, -1], ~np.isnan(self.panels.exact)[owners]
        if is_exact.any():
            total += summed(steps.start, rates * is_exact, owners, cumulative=False)
        if self.rule is not None:
            # The nodes are too few for a narrow spline, so each takes the mean over its own cell.
            widths = steps.weight * ~is_exact
            reached, means = np.cumsum(widths), divide_or_zero(rates, widths)
            ends = reached + (steps.start - reached)[steps.first[:-1]][owners]
            # A subject's first step has no width, so nothing passes from one subject to the next.
            total += summed(ends, means - np.roll(means, -1), owners, cumulative=True)
        return total

    @cached_property
    def _fixed_slopes(self) -> tuple[Floats, Floats]:
        return self._slopes(np.zeros(self.hazards.n_baseline))

    def _slopes(self, baseline: Floats) -> tuple[Floats, Floats]:
        hazards, blocks = self.hazards, self.hazards.baseline_blocks
        by_step = np.empty((len(self.steps.start), hazards.n_baseline + blocks[0].stop))
        at_exit = np.empty((len(self.exit), hazards.n_baseline))
        for block, (shape, own) in zip(blocks, hazards.each(baseline), strict=True):
            slopes = partial(shape.slopes, parameters=own)
            by_step[:, block] = self._over_steps(partial(slopes, cumulative=True))
            at_exit[:, block] = slopes(self.exit, cumulative=False)
            if block is blocks[0]:
                by_step[:, hazards.n_baseline :] = slopes(self.steps.start, cumulative=False)
        return by_step, at_exit

    def _over_steps(self, integral: "partial[Floats]") -> Floats:
        at_start = integral(self.steps.start)
        at_end = np.roll(at_start, -1, axis=0)
        at_end[self.steps.first[1:] - 1] = integral(self.exit)
        return np.subtract(at_end, at_start, out=at_end)
