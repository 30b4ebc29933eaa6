"""Judge the sampler, and set the data against the model."""

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from pymissurv.arrays import sum_by
from pymissurv.errors import (
    AccuracyWarning,
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    ExtrapolationWarning,
    Notes,
    counted,
    first_few,
)
from pymissurv.inference.parallel import stream
from pymissurv.models.episodes import weights
from pymissurv.models.episodes.posterior import DurationModel, JointDraws, Posterior, masses_of
from pymissurv.models.episodes.sensitivity import note_sensitivity
from pymissurv.models.episodes.unknowns import GROWTH_SD
from pymissurv.studies.episodes import Episodes

_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.01, 400
_FEW_EPISODES = 20
_MOST_ONSETS = 250_000
SCHEDULES = 4_000
LARGEST_ROUNDING = 0.3  # of the log-likelihood, out to the furthest draw in a hundred
_MOSTLY_PRIOR = 0.5  # the posterior SD of the curve, as a share of the prior's
_OPEN_IN_PRIOR = 0.01  # an SD under which the curve has ended in any case


def check_sampler(posterior: Posterior, notes: Notes) -> bool:
    """Whether the draws can be trusted."""
    table, diverging = posterior.convergence, posterior.statistics["diverging"]
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
    mixed, enough = (table["r_hat"] < _LARGEST_R_HAT).all(), (sizes >= _FEWEST_EFFECTIVE).all()
    if not mixed:
        notes.add(
            f"The chains disagree: R-hat is {table['r_hat'].max():.3f} for "
            f"{table['r_hat'].fillna(np.inf).idxmax()}, and should be under {_LARGEST_R_HAT}. "
            "Raise `draws` and `warmup`.",
            ConvergenceWarning,
        )
    if not enough:
        notes.add(
            f"The effective sample size is only {sizes.min():.0f} for {sizes.idxmin()}, and should "
            f"be at least {_FEWEST_EFFECTIVE}. Raise `draws`.",
            ConvergenceWarning,
        )
    if diverging.any():
        notes.add(
            f"{diverging.sum():,} of {diverging.size:,} draws diverged, so the sampler may have "
            "missed part of the posterior. Raise `target_accept` towards 1, or change `prior`.",
            ConvergenceWarning,
        )
    return bool(mixed and diverging.mean() < 0.005)


def check_model(
    model: DurationModel, posterior: Posterior, single: pd.Series, notes: Notes
) -> None:
    days, mean = len(model.sensitivity), posterior.curves.mean(axis=0)
    _note_prior(model, posterior, notes)
    longest = model.episodes.span.max()
    if mean[longest - 1] > 0.1:
        notes.add(
            f"{mean[longest - 1]:.0%} of episodes are estimated to outlast the longest run of "
            f"positives ({counted(longest, 'day')}). Past it the curve, and so the mean, rest on "
            "the prior: report `curve.restricted_mean` up to that day.",
            ExtrapolationWarning,
        )
    if mean[-2] > 0.02:
        notes.add(
            f"{mean[-2]:.0%} of episodes are estimated to reach `max_duration` ({days} days), "
            "where the model ends them, so the mean depends on it. Raise it if need be.",
            BoundaryWarning,
        )
    if single["p_value"] < 0.01:
        how = "estimated" if model.knots else "stated"
        notes.add(
            f"{single['observed']:.1%} of episodes have a single positive test, where the model "
            f"expects {single['lower']:.1%} to {single['upper']:.1%}. Too many suggest a lower "
            f"sensitivity than {how}, or false positives; too few, a higher one.",
            AccuracyWarning,
        )
    if not model.knots:
        note_sensitivity(model.episodes, model.sensitivity, notes)
    if posterior.joint:
        _note_joint(model, posterior.joint, notes)
    if model.total is None:
        notes.add(
            "There is no prior on the total, so the data say little about episodes shorter than "
            "the gaps between tests, and the mean can be off by a day or more. An outside "
            "estimate of incidence, as total_episodes=priors.NegativeBinomial(mean, size), would "
            "fix how many were missed."
        )
    else:
        _check_total(model, posterior, notes)
    if posterior.detection > 1:
        notes.add(
            "The window is short for the gaps between tests: more episodes were detected in it "
            "than are estimated to have started in it."
        )
    if not model.exact and model.sensitivity[0] < 0.75:
        notes.add(
            "The approximate likelihood is biased at so low a sensitivity. Use the exact one.",
            AssumptionWarning,
        )


def _note_joint(model: DurationModel, joint: JointDraws, notes: Notes) -> None:
    for label, episodes in zip(model.labels, model.by_group, strict=False):
        if len(episodes) < _FEW_EPISODES:
            notes.add(
                f"With only {counted(len(episodes), 'episode')} in the group {label}, its curve "
                "rests on the prior and on the other groups. Merge it with another.",
                AssumptionWarning,
            )
    if model.has_trend and joint.parameters["growth_rate"].std() > _MOSTLY_PRIOR * GROWTH_SD:
        notes.add(
            "The trend in incidence rests mostly on its prior, since the window is short or its "
            "episodes are few. Widen `window`.",
            AssumptionWarning,
        )
    if joint.rounding > LARGEST_ROUNDING:
        notes.add(
            "The sensitivity is so uncertain that the chance of detection could not be followed "
            f"over its range: the log-likelihood is off by up to {joint.rounding:.1f}, so the "
            "limits are rough. Give `sensitivity`, and vary it with sensitivity_analysis.",
            AccuracyWarning,
        )


def check_estimable(model: DurationModel) -> None:
    """Refuse what the joint model cannot learn from these episodes."""
    pairs = zip(model.labels, model.by_group, strict=False)
    if empty := [label for label, episodes in pairs if not len(episodes)]:
        raise DataError(
            f"No episodes were detected in the group {first_few(empty)}, so it has no duration to "
            "compare. Merge it with another in `formula`, or leave it out with `subset`."
        )
    if not model.has_trend:
        return
    survey = model.episodes.survey
    if not np.ptp(survey.day[weights.chances_to_detect(survey)]):
        raise DataError(
            "incidence='estimate' needs episodes that could be detected on different days, but "
            "`window` has only one day of repeat tests. Widen it, or leave `incidence` out."
        )
    if (survey.window[1] - survey.window[0] + 1) * len(model.sensitivity) > _MOST_ONSETS:
        raise DataError(
            f"With incidence='estimate', the days in `window` times `max_duration` are limited to "
            f"{_MOST_ONSETS:,}. Shorten one, or count the time in weeks."
        )


def _note_prior(model: DurationModel, posterior: Posterior, notes: Notes) -> None:
    n, spread = len(model.episodes), posterior.curves.std(axis=0)
    before = model.prior.sample(max_duration=len(spread), seed=model.sampling.seed).std(axis=0)
    days = 1 + np.flatnonzero((spread > _MOSTLY_PRIOR * before) & (before > _OPEN_IN_PRIOR))
    if n < _FEW_EPISODES:
        reason = f"With only {counted(n, 'episode')}, the result rests on the prior"
    elif days.size:
        reason = (
            f"Between days {days[0]} and {days[-1]} the curve rests mostly on the prior, since the "
            f"data leave up to {min((spread / (before + 1e-12))[days - 1].max(), 1):.0%} of its SD"
        )
    else:
        return
    notes.add(f"{reason}: see its `plot()`, and compare another `prior`.", AssumptionWarning)


def _check_total(model: DurationModel, posterior: Posterior, notes: Notes) -> None:
    assert model.total is not None
    n, expected = len(model.episodes), model.total.mean * posterior.detection
    if abs(np.log(n / expected)) > 4 * np.sqrt(1 / min(n, expected) + 1 / model.total.size):
        notes.add(
            f"The prior on the total implies about {expected:,.0f} detected episodes, but there "
            f"are {n:,}. It must count the episodes that start in the window, among the "
            f"{len(model.episodes.survey.ids):,} people in the table.",
            AssumptionWarning,
        )


def single_positive_share(
    model: DurationModel, posterior: Posterior, conf_level: float
) -> pd.Series:
    """The prediction is the exact model's, on a sample of the survey's own schedules."""
    survey, n = model.episodes.survey, len(model.episodes)
    rng, tests = stream(model.sampling.seed, 1), weights.chances_to_detect(survey)
    if len(tests) > SCHEDULES:
        tests = np.sort(rng.choice(tests, SCHEDULES, replace=False))
    if posterior.joint:
        share = np.resize(posterior.joint.single_shares, len(posterior.curves))
    else:
        masses = masses_of(posterior.curves)
        share = (masses @ weights.single_positives(survey, tests, model.sensitivity)) / (
            masses @ weights.exact_detection(survey, tests, model.sensitivity)
        )
    share, count = np.clip(share, 0, 1), int((model.episodes.positives == 1).sum())
    predicted = rng.binomial(n, share) / n
    lower, upper = np.quantile(predicted, [(1 - conf_level) / 2, (1 + conf_level) / 2])
    tail = min(bdtr(count, n, share).mean(), bdtrc(count - 1, n, share).mean())
    values = [count / n, share.mean(), lower, upper, min(2 * tail, 1)]
    return pd.Series(values, ["observed", "predicted", "lower", "upper", "p_value"])


def sensitivity_bounds(episodes: Episodes) -> pd.DataFrame:
    survey, (episode, tests) = episodes.survey, episodes.later_tests()
    since = survey.day[tests] - survey.day[episodes.first[episode]]
    waits = episodes.bounding_days(negative=True)[1] - survey.day[episodes.first]
    closing = waits[~np.isnan(waits)].astype(np.intp)
    size = max(since.max(initial=0), closing.max(initial=0)) + 1
    table = pd.DataFrame(
        {
            "day": np.arange(size),
            "positives": sum_by(since, survey.positive[tests], size),
            "intermittent_negatives": sum_by(since, ~survey.positive[tests], size),
            "closing_negatives": sum_by(closing, None, size),
        }
    ).astype(int)
    inside = table["positives"] + table["intermittent_negatives"]
    table["lower"] = table["positives"] / (inside + table["closing_negatives"])
    table["upper"] = (table["positives"] / inside).fillna(1)
    return table.dropna().reset_index(drop=True)
