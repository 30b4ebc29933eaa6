"""Refuse a sample that cannot stand for everyone, and say when one is doubtful."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, divide_or_zero, sum_by
from pymissurv.errors import AssumptionWarning, DataError, Notes, counted, first_few
from pymissurv.inference.intervals import wald_p_values
from pymissurv.studies.two_phase import Records, Sample, TwoPhase
from pymissurv.weighting.raking import Calibration, CannotRake, calibrate

_LEVEL = 0.01  # of the tests of selection, all together
_FEWEST_EXPECTED = 5  # for a normal approximation
_QUANTILE_SAMPLE = 2000
_MOST_TESTED_STRATA = 20
_LARGEST_SHARE = 0.05  # of the cohort, for which one validated subject may stand
_LARGEST_FACTOR = 10  # by which raking may raise a weight
_LARGEST_LEVERAGE = 0.999


def gold_of(data: TwoPhase) -> Records:
    if data.gold is None:
        raise DataError(
            "Nobody was validated: the gold values are missing in every row. Check their columns. "
            "To choose whom to validate, use plan_validation; with known predictive values, "
            "predictive_value_survival."
        )
    return data.gold


def checked_calibration(sample: Sample, counts: Floats, auxiliaries: Floats) -> Calibration:
    everyone, validated = sample.sizes(counts)
    if (few := np.flatnonzero(validated < np.minimum(everyone, 2))).size:
        labels = sample.labels
        listed = (f"{labels[k]} ({validated[k]:.0f} of {everyone[k]:,.0f})" for k in few)
        raise DataError(
            f"Each sampling stratum needs two validated subjects, and these lack them: "
            f"{first_few(listed)}. Validate more there, since no one else can stand for them. "
            "Merge strata in `sampled_by` only if their chances of validation were the same."
        )
    try:
        calibration = calibrate(sample, counts, auxiliaries)
        if (calibration.leverage[calibration.design > 1] > _LARGEST_LEVERAGE).any():
            raise CannotRake
    except CannotRake:
        raise DataError(
            "Raking cannot converge: the validated subjects are too few, or too unlike the "
            "rest, for any weights to give them everyone's totals. Check `sampled_by`, use fewer "
            "terms, or use method='ipw', which does not need those totals."
        ) from None
    return calibration


def note_weights(calibration: Calibration, notes: Notes) -> None:
    weights, size = calibration.weights, calibration.totals.sum()
    if weights.max() > max(_LARGEST_SHARE * size, 2):
        notes.add(
            f"The weights are extreme: one review stands for {weights.max():,.0f} "
            f"of the {size:,.0f} subjects. The result rests on a few, and its limits may be too "
            "narrow. Validate more where the weights are largest: see `selection`.",
            AssumptionWarning,
        )
    if (factor := (weights / calibration.design).max()) > _LARGEST_FACTOR:
        notes.add(
            f"The weights are extreme: raking multiplied one by {factor:.0f}, so the "
            "validated are unlike the rest. Check how they were chosen, and compare method='ipw'.",
            AssumptionWarning,
        )


def note_selection(data: TwoPhase, influence: Floats, notes: Notes) -> None:
    """Score tests that, within the sampling strata, being validated depends on nothing recorded.

    `influence` is each subject's on the naive coefficients, by which a sample is often planned.
    """
    sample, counts, size = data.sample, data.recorded.counts, len(data.rows)
    if len(sample.validated) == size:
        return
    stratum, chance = sample.strata.codes, sample.probability
    if chance is None:
        everyone, validated = sample.sizes(counts)
        chance = (validated / everyone)[stratum]
    elif np.isnan(chance).any():
        notes.add(
            "`probability` is missing for some, so it was not checked against who was chosen."
        )
        return
    residual, spread = -counts * chance, counts * chance * (1 - chance)
    residual[sample.validated] += counts[sample.validated]
    by_stratum, p_values = sum_by(stratum, spread, len(sample.strata)), []
    for name, values in _variables(data.recorded, influence):
        weighted = spread * values
        variance = weighted @ values
        if sample.probability is None:
            totals = sum_by(stratum, weighted, len(by_stratum))
            variance -= divide_or_zero(totals**2, by_stratum).sum()
        is_enough = variance > _FEWEST_EXPECTED * np.ptp(values) ** 2 / 4
        if is_enough and variance > 1e-9 * (weighted @ values):  # and not mere rounding
            p_values.append((name, float(wald_p_values(residual @ values / np.sqrt(variance)))))
    if not (found := {name: None for name, p in p_values if p * len(p_values) < _LEVEL}):
        return
    smallest = min(p for _, p in p_values) * len(p_values)
    stated = "`sampled_by`" if sample.probability is None else "`probability`"
    notes.add(
        f"Who was validated depends on more than {stated}: on {first_few(found)} (p = "
        f"{max(smallest, 1e-300):.1g}, allowing for {counted(len(p_values), 'test')}). The results "
        "may be biased. Give in `sampled_by` everything by which subjects were chosen; for a "
        "planned sample, the column of the plan's strata.",
        AssumptionWarning,
    )


def _variables(recorded: Records, influence: Floats) -> Iterator[tuple[str, Floats]]:
    times, names = recorded.times, recorded.design.names
    yield "the status", times.event.astype(float)
    yield "the status", (~times.event).astype(float)
    if 1 < len(times.groups) <= _MOST_TESTED_STRATA:
        for number, label in enumerate(times.groups.labels):
            yield label, (times.groups.codes == number).astype(float)
    numbers = {"the time": times.exit, "the entry": times.entry}  # as ranks
    numbers |= {f"'{name}'": x for name, x in zip(names, recorded.covariates.T, strict=True)}
    numbers |= {
        f"the influence on '{name}'": x for name, x in zip(names, influence.T, strict=False)
    }
    for name, values in numbers.items():
        if values is not None:
            # Long tails are cut, which would spoil the normal approximation.
            some = np.sort(values[:: max(len(values) // _QUANTILE_SAMPLE, 1)])
            low, middle, high = some[[len(some) // 20, len(some) // 2, -1 - len(some) // 20]]
            centred: Floats = np.clip(values, low, high, dtype=np.float64) - middle
            yield name, centred
            if low < middle < high:
                yield name, np.abs(centred)


def selection_table(data: TwoPhase, weights: Floats) -> pd.DataFrame:
    """`weights` are those of the validated."""
    gold, sample = gold_of(data), data.sample
    everyone, validated = sample.sizes(data.recorded.counts)
    stratum = sample.strata.codes[sample.validated]
    by_stratum = pd.Series(weights).groupby(stratum)
    columns = {
        "validated": validated,
        "others": everyone - validated,
        "gold_events": sum_by(stratum, gold.counts * gold.times.event, len(everyone)),
        "smallest_weight": by_stratum.min().to_numpy(),
        "largest_weight": by_stratum.max().to_numpy(),
    }
    return pd.DataFrame(columns, sample.labels)


def design_tables(data: TwoPhase, selection: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """For a report."""
    gold, tables = gold_of(data), [("Sampling strata", selection)]
    if data.has_gold_endpoint:
        cell = 2 * data.recorded.times.event[data.sample.validated] + gold.times.event
        counts = sum_by(cell, gold.counts, 4).reshape(2, 2)
        table = pd.DataFrame(
            counts, ["recorded censored", "recorded event"], ["gold censored", "gold event"]
        )
        tables.append(("Statuses of the validated", table))
    return tables
