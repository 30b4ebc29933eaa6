"""Build a method's controls for one table, and read them as a call."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import ipywidgets as ui

from pymissurv.errors import DataError, listed
from pymissurv.estimators import Estimator

from .controls.accuracy import Accuracy
from .controls.base import Column, Control, Incomplete, Tick
from .controls.reshape import Reshape
from .controls.section import Section
from .data.guesses import Guesses
from .data.overview import ROLES, Overview
from .data.sketch import sketch
from .data.steps import Step, prepared
from .messages import advised, reworded
from .methods import form_of
from .methods.shared import Values
from .outputs.calls import Call
from .parts import close_all, row, set_style, show, styled, text
from .spelling import as_argument

_QUICK_ROWS = 200_000


class Panel:
    """`reading_view` asks how to read the table, and `model.view` what to fit."""

    def __init__(self, method: Estimator, source: Guesses, changed: Callable[[], None]) -> None:
        self.method, self._source, self._changed = method, source, changed
        self.reading, self.model = Section("roles"), Section("model")
        self.sketch = text("", "sketch")
        body = row(self.reading.view, self.sketch, name="step")
        self.reading_view = styled(ui.Accordion([body]), "fold", "reading-step")
        self.controls: dict[str, Control] = {}
        self.touched: set[str] = set()
        self._is_setting = False
        self._values: Values = {}
        self._reshaping: list[Step] = []
        self.lost: dict[str, list[str]] = {}  # by control: choices that did not suit this table
        self._reshape = [Reshape(source)] if method.has_a_row_a_test else []
        self._watch(self._reshape)
        self._build([])

    @property
    def waits_for_run(self) -> bool:
        return self.method.is_slow or len(self._guesses.frame) > _QUICK_ROWS

    def close(self) -> None:
        close_all([self.reading_view, self.model.view])

    def call(self) -> Call:
        for control in self.controls.values():
            control.want(False)
        self._follow_reshaping()
        self.reading.arrange()
        self.model.arrange()
        active = [each for each in self.controls.values() if each.applies()]
        values, problems = self._read()
        steps = [step for each in active if each not in self._reshape for step in each.steps()]
        self._describe(values, steps)
        doubts = self._doubts(active)
        if self._reshape and (advice := self._reshape[0].advice()):
            raise Incomplete(advice)
        if problems:
            raise type(problems[0])(" ".join([str(problems[0]), *self._losses()]))
        cautions = (*self._ask_about_repeats(values), *filter(None, (x.caution() for x in active)))
        self._values = dict(values)
        formula = self._form.formula(values)
        options = {
            name: as_argument(value) if isinstance(value, str) else value
            for name, value in values.items()
            if value is not None
        }
        return Call(
            self.method.name,
            formula,
            options,
            (*self._reshaping, *steps),
            (*self._placeholders(), *doubts, *cautions),
            self._unit,
        )

    def explain(self, message: str, *, is_blocking: bool) -> str:
        """Reword it, and bring the controls that it names into sight."""
        words, named = reworded(message, self._by_argument)
        if is_blocking and not named:
            named = [x for x in self.controls.values() if self._is_quoted(x, message)]
            words += "".join(f" See “{each.label}”." for each in named[:1])
        for control in named:
            section = self._section_of(control)
            section.reveal(control)
            if is_blocking and control is named[0]:
                control.want(True)
            if is_blocking and section is self.reading:
                self.reading_view.selected_index = 0
        return words

    def advice(self, message: str) -> dict[str, dict[str, Any]]:
        """The changes that it advises, by their words, as settings."""
        return dict(advised(message, {k: x for k, x in self._by_argument.items() if x.applies()}))

    @property
    def _by_argument(self) -> dict[str, Control]:
        gold = {"gold": self.controls["gold_time"]} if "gold_time" in self.controls else {}
        return self.controls | gold

    def set(self, settings: Mapping[str, Any]) -> None:
        """Give controls their states, by name, as one change."""
        self._is_setting = True
        try:
            for name, state in settings.items():
                self.controls[name].set(state)
                with suppress(DataError):  # `call` reports it
                    self._follow_reshaping()
        finally:
            self._is_setting = False
        self._changed()

    def take_settings(self, other: "Panel", *, of_same_file: bool) -> None:
        """From an earlier table. Another file's codes and rare options would act unseen."""
        self._is_setting = True
        for name, before in other.controls.items():
            is_general = before in other.model.controls and not before.is_rare
            # A guess that raised no doubt has been accepted, and the new table's may differ.
            is_accepted = isinstance(before, Column) and before.column and not before.doubt()
            if of_same_file and is_accepted and before.applies():
                is_wanted = before.state != self.controls[name].state or name in other.touched
            else:
                is_wanted = name in other.touched and (of_same_file or is_general)
            if is_wanted and name != "checked":
                self._take(self.controls[name], before)
                with suppress(DataError):
                    self._follow_reshaping()
        for name, lost in other.lost.items() if of_same_file else ():
            self.lost[name] = [*dict.fromkeys([*lost, *self.lost.get(name, ())])]
        self._is_setting = False

    def _take(self, control: Control, before: Control) -> None:
        lost = control.take_state(before)
        control.arrange(in_full=False)  # others may list what it has chosen
        if lost:
            self.lost[control.name] = lost

    def _build(self, reshaping: list[Step]) -> None:
        guesses, old = self._source, self.controls
        if reshaping:
            guesses = Guesses(prepared(guesses.frame, reshaping), {"time": self._reshape[0].unit})
        if bool(reshaping) != bool(self._reshaping):
            self.touched -= {"id", "time", "result"}  # the reshaping makes these
        self._reshaping, self._guesses, self._described = reshaping, guesses, object()
        self._form = form = form_of(self.method, guesses)
        self._distinct = Tick("distinct", "Repeats", "Each row is a different subject", True)
        self._checked = Tick("checked", "Checked", "The choices here are right", True)
        self.reading.only_when_named(self._distinct.part())
        self._checked.part().only_if(lambda: self._doubted or self.lost)
        self._doubted, self._accepted = dict[str, list[str]](), set[str]()
        reading = [self._distinct, *form.reading, self._checked]
        fresh = [*reading, *form.model]
        kept = [each for each in fresh if each.name in self.touched - {"checked"}]
        for each in kept:
            self._take(each, old[each.name])
        self.controls = {each.name: each for each in (*self._reshape, *fresh)}
        self.reading.hold([*self._reshape, *reading], [*kept, *self._reshape * bool(reshaping)])
        self.model.hold(form.model, kept)
        close_all(each.view for each in old.values() if each not in self._reshape)
        self._watch(fresh)

    def _follow_reshaping(self) -> None:
        for reshape in self._reshape:
            reshape.arrange(in_full=False)
            if (steps := reshape.steps()) != self._reshaping:
                self._build(steps)

    def _section_of(self, control: Control) -> Section:
        return self.reading if control in self.reading.controls else self.model

    def _watch(self, controls: Sequence[Control]) -> None:
        for control in controls:
            for widget in control.inputs:
                widget.observe(partial(self._control_changed, control), "value")

    def _control_changed(self, control: Control, _: object) -> None:
        self.touched.add(control.name)
        if control is self._checked:
            is_ticked = self._checked.box.value
            self._accepted = self._accepted.union(*self._doubted.values()) if is_ticked else set()
            self.lost = {} if is_ticked else self.lost
        self.lost.pop(control.name, None)
        self._section_of(control).reveal(control)
        if not self._is_setting:
            self._changed()

    def _read(self) -> tuple[Values, list[DataError]]:
        """It goes on past a problem, so that the roles that are settled can be drawn."""
        values: Values = {}
        problems = []
        for name, control in self.controls.items():
            if not control.is_part:
                try:
                    values[name] = control.read() if control.applies() else None
                except DataError as problem:
                    values[name] = None
                    problems.append(problem)
        return values, problems

    @property
    def _unit(self) -> str | None:
        return "days" if self._form.clock is None else self._form.clock.unit

    def _describe(self, values: Values, steps: list[Step]) -> None:
        roles = {name: values[name] for name in ROLES if name in values}
        has_first_state = "initial" in values or values.get("prevalent") not in (None, "drop")
        start_is_a_test = has_first_state or not self._form.clock
        if (state := (roles, steps, self._unit, start_is_a_test)) == self._described:
            return
        self._described = state
        try:
            table = Overview(prepared(self._guesses.frame, steps), roles, self._unit)
            sentence, picture = table.sentence(start_is_a_test=start_is_a_test), sketch(table)
        except DataError:  # the fit will say why
            sentence, picture = "not yet", ""
        self.reading_view.titles, self.sketch.value = (f"Read as: {sentence}",), picture

    def _placeholders(self) -> list[str]:
        accuracies = (x for x in self.controls.values() if isinstance(x, Accuracy))
        assumed = [f"a {x.name} of {x.placeholder:g}" for x in accuracies if x.placeholder]
        words = "Placeholder result: it assumes {}. Set what is known of your test."
        return [words.format(" and ".join(assumed))] if assumed else []

    def _doubts(self, active: list[Control]) -> list[str]:
        """Their controls are marked too. The tick answers only those that it was given for."""
        self._doubted = {x.name: _sentences(doubt) for x in active if (doubt := x.doubt())}
        doubts = {
            name: " ".join(unanswered)
            for name, sentences in self._doubted.items()
            if (unanswered := [x for x in sentences if x not in self._accepted])
        }
        if doubts or self.lost:
            accepted, self._is_setting = self._accepted, True
            self._checked.box.value = False
            self._accepted, self._is_setting = accepted, False
        show(self._checked.view, self._checked.applies())
        for name, control in self.controls.items():
            set_style(control.view, "doubtful", bool(doubts.get(name) or name in self.lost))
        words = [*self._losses(), *doubts.values()]
        return [" ".join([*words, "Correct it, or tick `checked`."])] if words else []

    def _losses(self) -> list[str]:
        return [
            f"`{name}` could not be kept as you had set it: the table changed, and it lost "
            f"{listed(lost)}."
            for name, lost in self.lost.items()
        ]

    def _ask_about_repeats(self, values: Values) -> list[str]:
        """It waits if each row would be a subject. If the ids just never repeat, it cautions."""
        frame, chosen = self._guesses.frame, as_argument(values.get("id") or "")
        times = [
            as_argument(values.get(x) or "") for x in ("time", "entry", "horizon", "gold_time")
        ]
        suspects = {x: n for x, n in self._guesses.repeated_ids.items() if x not in times}
        if not suspects or self._distinct.box.value or (chosen and not frame[chosen].is_unique):
            return []
        name, count = next(iter(suspects.items()))
        fix = "choose it as the `id`" if "id" in values else "keep one row for each, under `subset`"
        question = (
            f"'{name}' has {count:,} values in {len(frame):,} rows. If it names the subjects, "
            f"{fix}. If not, tick `distinct`."
        )
        if not chosen:
            raise Incomplete(question)
        return [question]

    def _is_quoted(self, control: Control, message: str) -> bool:
        """Whether the message is about a column or an expression that the control gave."""
        value = self._values.get(control.name)
        given = [x for x in (value if isinstance(value, list) else [value]) if isinstance(x, str)]
        given += [x for x in map(as_argument, given) if x in self._guesses.names]
        return any(f"'{each}'" in message for each in given)


def _sentences(doubt: str) -> list[str]:
    """One for each column that it names."""
    return re.split(r"(?<=\.) (?=')", doubt)
