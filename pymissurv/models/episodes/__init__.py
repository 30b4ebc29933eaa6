"""How long infections last, from a survey whose tests miss some days and some episodes."""

import threading
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np

from pymissurv.columns.arguments import as_count, as_proportion, as_seed, check_choice
from pymissurv.errors import DataError, Notes
from pymissurv.formula.table import Table
from pymissurv.inference.nuts import Sampling, bayes_library
from pymissurv.inference.parallel import Progress, count_workers
from pymissurv.models.episodes.checks import check_estimable
from pymissurv.models.episodes.fit import EpisodeFit, as_total_prior, fit_episodes, posterior_of
from pymissurv.models.episodes.likelihood import refuse_too_long
from pymissurv.models.episodes.posterior import DurationModel
from pymissurv.models.episodes.sensitivity import first_guess
from pymissurv.priors import HazardPrior, NegativeBinomial, Smooth
from pymissurv.studies.day_sensitivity import DaySensitivity, as_max_duration, sensitivity_by_day
from pymissurv.studies.episodes import Episodes, read_groups
from pymissurv.studies.survey import read_survey

_MOST_SAMPLED_VALUES = 50_000_000


def episode_duration(
    data: Any,
    *,
    sensitivity: DaySensitivity | Literal["estimate"],
    incidence: Literal["constant", "estimate"] = "constant",
    formula: str | None = None,
    id: str = "id",
    time: str = "day",
    result: str = "result",
    subset: Any = None,
    window: Any = None,
    likelihood: Literal["exact", "approximate"] = "exact",
    prior: HazardPrior | None = None,
    total_episodes: NegativeBinomial | None = None,
    max_duration: int = 120,
    reinfection_gap: int = 90,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    target_accept: float = 0.95,
    seed: int | None = None,
    conf_level: float = 0.95,
    n_jobs: int = -1,
    progress: Progress = None,
    cancel: threading.Event | None = None,
) -> EpisodeFit:
    """Estimate how long episodes last, allowing for false negatives and for missed episodes.

    This is the model of chapter 6 of Joshua Blake's PhD thesis (University of Cambridge). It needs
    the extra `bayes`.

    Parameters
    ----------
    data : pandas or Polars DataFrame, or R data.frame
        Every test of everyone in the survey, including those who never tested positive.
    sensitivity : float, callable or "estimate"
        A number, or for the exact likelihood a function of the days since onset, which is day 0.
        "estimate" fits one that is constant or falls, jointly with the durations.
    incidence : {"constant", "estimate"}
        The second lets the rate at which episodes start change smoothly over calendar time.
    formula : str, optional
        Groups of people to compare, as in ``"~ vaccinated"``. Each has its own curve, and its mean
        duration is divided by the first group's.
    id, time, result : str
        Columns, or expressions such as ``"ct < 40"``. Times are days or dates.
    subset : str or array-like, optional
        The rows to use, as in ``"age > 50 & site != 'B'"``, or true or false for each row.
    window : pair of days or dates, optional
        Episodes count if their first positive is on or between these days. By default, all days.
    likelihood : {"exact", "approximate"}
        The second is the thesis', which allows only one false negative at each end.
    prior : priors.Smooth, priors.RandomWalk, priors.Independent or priors.Combination, optional
        On the daily hazard. The default is ``Smooth()``.
    total_episodes : priors.NegativeBinomial, optional
        On the number of episodes that start in the window, among the people in `data`.
    max_duration : int
        The day on which every episode has ended.
    reinfection_gap : int
        A positive this many days or more after the previous one starts a new episode.
    chains, draws, warmup : int
        Each chain keeps `draws` after `warmup`.
    target_accept : float
        Nearer 1, the sampler takes smaller steps and diverges less.
    seed : int, optional
        The same seed gives the same answer for any `n_jobs`. Without it, one is drawn and shown.
    conf_level : float
    n_jobs : int
        The chains that run at once: by default, one for each core.
    progress, cancel
        As for `Fit.bootstrap`.

    Returns
    -------
    EpisodeFit

    References
    ----------
    Blake, J. PhD thesis, University of Cambridge, chapter 6.

    Examples
    --------
    >>> import numpy as np, pymissurv as pm
    >>> truth = np.exp(-((np.arange(1, 60) / 20) ** 2))  # a mean of 18.2 days
    >>> tests = pm.simulate.infection_survey(5000, episodes=1000, survival=truth,
    ...                                      sensitivity=0.8, window=(1, 58), seed=1)
    >>> fit = pm.episode_duration(tests, window=(1, 58), sensitivity=0.8, chains=1, seed=1,
    ...                           total_episodes=pm.priors.NegativeBinomial(1000, 500))
    >>> bool(abs(fit.params["mean_duration"] - 18.2) < 2)
    True
    """
    check_choice(likelihood, "likelihood", ("exact", "approximate"))
    check_choice(incidence, "incidence", ("constant", "estimate"))
    days, is_unknown = as_max_duration(max_duration), _is_estimate(sensitivity)
    by_day = np.ones(days) if is_unknown else sensitivity_by_day(cast(Any, sensitivity), days)
    if likelihood == "approximate" and np.ptp(by_day):
        raise DataError(
            "The approximate likelihood needs a constant sensitivity. Give one number, or use "
            "likelihood='exact'."
        )
    prior = Smooth() if prior is None else prior
    if not isinstance(prior, HazardPrior):
        raise DataError(
            "`prior` must be priors.Smooth(), RandomWalk(), Independent() or Combination(...), "
            f"not {prior!r}."
        )
    sampling = Sampling(
        as_count(chains, "chains", minimum=1),
        as_count(draws, "draws", minimum=10),
        as_count(warmup, "warmup", minimum=50),
        as_proportion(target_accept, "target_accept"),
        as_seed(seed),
    )
    if sampling.chains * (sampling.draws + sampling.warmup) * len(by_day) > _MOST_SAMPLED_VALUES:
        raise DataError(
            "So many draws would not fit in memory. Keep chains * (draws + warmup) under "
            f"{_MOST_SAMPLED_VALUES // len(by_day):,}."
        )
    total, conf_level = as_total_prior(total_episodes), as_proportion(conf_level, "conf_level")
    cores, notes = count_workers(n_jobs), Notes()
    table = Table(data, notes)
    table.keep(subset)
    survey, groups = read_groups(table, formula, read_survey(table, id, time, result, window))
    if likelihood == "approximate" and (is_unknown or incidence == "estimate" or groups.labels):
        raise DataError(
            "sensitivity='estimate', incidence='estimate' and `formula` need the exact likelihood. "
            "Leave out `likelihood`."
        )
    episodes = Episodes.of(survey, reinfection_gap)
    episodes.note(notes)
    detected = episodes.detected()
    if not len(detected):
        raise DataError(
            f"None of the {len(episodes):,} episodes has its first positive in the window, after a "
            "negative test. Check `window` and `result`; `find_episodes` lists the episodes."
        )
    refuse_too_long(detected, days)
    by_day, knots = first_guess(detected, days) if is_unknown else (by_day, ())
    model = DurationModel(
        detected,
        by_day,
        likelihood == "exact",
        prior,
        total,
        sampling,
        knots,
        has_trend=incidence == "estimate",
        groups=groups if groups.labels else None,
    )
    check_estimable(model)
    bayes_library("nutpie")
    posterior = posterior_of(model, cores=cores, progress=progress, cancel=cancel)
    fit = fit_episodes(result, episodes, model, posterior, conf_level, notes)
    notes.warn()
    return replace(fit, _source=table.source())


def _is_estimate(sensitivity: object) -> bool:
    if isinstance(sensitivity, str) and sensitivity != "estimate":
        raise DataError(
            "`sensitivity` must be a number, a function of the days since onset, or 'estimate', "
            f"not {sensitivity!r}."
        )
    return isinstance(sensitivity, str)
