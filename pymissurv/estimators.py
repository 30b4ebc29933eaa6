"""The one declaration of each method, from which the bridge and the workbench work."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, get_args

from pymissurv.curves.curve import SurvivalCurve
from pymissurv.errors import DataError
from pymissurv.kinds import Argument, Kind, arguments_of
from pymissurv.models.adjusted_ph import adjusted_ph
from pymissurv.models.adjusted_ph.planning import power
from pymissurv.models.episodes import episode_duration
from pymissurv.models.kaplan_meier import kaplan_meier
from pymissurv.models.multistate import multistate
from pymissurv.models.predictive_values import predictive_value_survival
from pymissurv.models.referral import referral_regression
from pymissurv.models.two_phase import validation_ph
from pymissurv.models.two_phase.planning import plan_validation
from pymissurv.models.validation import validation_survival
from pymissurv.results.fit import Fit
from pymissurv.studies.episodes import find_episodes
from pymissurv.studies.wide import wide_to_long


@dataclass(frozen=True)
class Declaration:
    """`kinds` are what the annotations do not say. `subset` is the same for every function."""

    function: Callable[..., Any]
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    _: KW_ONLY
    uses_seed: Callable[[Mapping[str, Any]], bool] = lambda given: True  # if it takes one

    @property
    def name(self) -> str:
        return self.function.__name__

    @cached_property
    def arguments(self) -> dict[str, Argument]:
        return arguments_of(self.function, {"subset": Kind.SUBSET, **self.kinds})

    def is_random(self, given: Mapping[str, Any]) -> bool:
        return "seed" in self.arguments and self.uses_seed(given)


@dataclass(frozen=True)
class Example:
    """`code` is an expression for a table. `settings` are the states of controls, by name."""

    title: str
    code: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # of columns of times


@dataclass(frozen=True, kw_only=True)
class Estimator(Declaration):
    title: str  # it answers the workbench's question, "What is wrong with your data?"
    about: str
    example: Example
    checks: str | None = None  # the module in r_bridge/checks/cases, for `cross_check`
    carried: tuple[str, ...] = ()  # members of the fit that R's object holds too
    shown: tuple[str, ...] = ()  # members with `estimate`, `lower` and `upper`, for the workbench
    accuracies: tuple[str, ...] = ()  # those that `sensitivity_analysis` can vary
    takes_any_surv: bool = False  # intervals and competing causes too
    is_slow: bool = False  # too slow to refit as a slider moves
    samples: bool = False  # by MCMC, so it reports progress and has no bootstrap

    @property
    def results(self) -> tuple[type[Fit], ...]:
        """The classes of its fits, with the usual one first."""
        annotation = self.function.__annotations__["return"]
        return get_args(annotation) or (annotation,)

    @property
    def result(self) -> type[Fit]:
        return self.results[0]

    @property
    def has_outcome_formula(self) -> bool:
        return next(iter(self.arguments)) == "formula"

    @property
    def has_a_row_a_test(self) -> bool:
        """With a row a subject, the times are in the formula."""
        return "time" in self.arguments


ESTIMATORS: dict[str, Estimator] = {}


def register(*estimators: Estimator) -> None:
    """The workbench lists them in this order."""
    ESTIMATORS.update({each.name: each for each in estimators})


def estimator_of(fit: object) -> Estimator:
    by_result: dict[type, Estimator] = {
        x: each for each in ESTIMATORS.values() for x in each.results
    }
    for kind in type(fit).__mro__:  # one method's result may extend another's
        if kind in by_result:
            return by_result[kind]
    raise DataError(
        f"This needs a fit by one of {', '.join(ESTIMATORS)}, not a {type(fit).__name__}."
    )


def declaration_of(name: str) -> Declaration:
    for each in (*ESTIMATORS.values(), *_NOT_ESTIMATORS):
        if each.name == name:
            return each
    raise DataError(f"There is no estimator {name!r}. Choose one of {', '.join(ESTIMATORS)}.")


def _imputes(given: Mapping[str, Any]) -> bool:
    return given.get("missing") == "impute"


def _has_pilot(given: Mapping[str, Any]) -> bool:
    return given.get("gold") is not None and not isinstance(given.get("formula"), SurvivalCurve)


_SUBJECTS = {"gold": Kind.GOLD, "weights": Kind.WEIGHTS, "visits": Kind.VECTOR}
_REVIEWS = {"gold": Kind.GOLD, "gold_covariates": Kind.OF_COLUMNS, "sampled_by": Kind.EXPRESSION}
_SURVEY = {"id": Kind.COLUMN, "time": Kind.EXPRESSION, "result": Kind.COLUMN, "window": Kind.VECTOR}
_PBC_STATUS = {"0": "censored", "1": "censored", "2": "event"}

# The other functions that R calls.
_NOT_ESTIMATORS = [
    Declaration(find_episodes, _SURVEY),
    Declaration(plan_validation, _REVIEWS),
    Declaration(power, {"survival": Kind.VECTOR}),
    Declaration(wide_to_long),
]

register(
    Estimator(
        adjusted_ph,
        {
            **dict.fromkeys(["sensitivity", "specificity"], Kind.ACCURACY),
            **dict.fromkeys(["id", "cluster"], Kind.COLUMN),
            **dict.fromkeys(["time", "entry", "death"], Kind.EXPRESSION),
            **_SUBJECTS,
            "knots": Kind.VECTOR,
            **dict.fromkeys(["death_formula", "prevalent"], Kind.TERMS),
        },
        uses_seed=_imputes,
        title="The test can be wrong",
        about="People are tested again and again, and a result can be falsely positive or "
        "negative. Set the sliders to what is known of your test: the data alone seldom say.",
        example=Example(
            "ascites in the Mayo Clinic PBC trial. The accuracies are assumed",
            'pm.datasets.load("pbc_ascites")',
            {"sensitivity": 0.7, "specificity": 0.97, "terms": ["trt", "albumin"]},
            {"time": "years"},
        ),
        checks="adjusted_ph",
        shown=("accuracies",),
        accuracies=("sensitivity", "specificity", "error_correlation"),
    ),
    Estimator(
        multistate,
        {
            **dict.fromkeys(["id", "cluster"], Kind.COLUMN),
            **dict.fromkeys(["time", "entry"], Kind.EXPRESSION),
            "death": Kind.EXPRESSION | Kind.DATED_STATES,
            "gold": Kind.GOLD,
            "weights": Kind.WEIGHTS,
            "knots": Kind.VECTOR,
            "transitions": Kind.TERMS | Kind.MOVES,
            "misread": Kind.MISREADINGS,
            "initial": Kind.TERMS,
        },
        uses_seed=_imputes,
        title="The disease has stages, or comes and goes",
        about="People are seen now and then, in one of several states, which may be misread. Say "
        "which moves between the states are possible.",
        example=Example(
            "malaria infections in the PRISM2 cohort, which clear and return",
            'pm.datasets.load("malaria")',
            {
                "result": "qpcr",
                "misread": ("", {"1 as 0": True, "0 as 1": True}),
                "terms": ["male"],
            },
            {"time": "years"},
        ),
        checks="multistate",
        carried=("misreadings", "first_states"),
        shown=("misreadings",),
    ),
    Estimator(
        validation_survival,
        _SUBJECTS | {"sampled_by": Kind.EXPRESSION},
        title="Only some have the gold standard",
        about="Everyone has an error-prone endpoint, and a subsample has the true one too. Leave "
        "the gold-standard columns empty for the others.",
        example=Example(
            "simulated, as by Zee and Xie (2015)",
            "pm.simulate.uniform_endpoints(600, correlation=0.75, missing=0.6, seed=1)",
        ),
        checks="validation",
    ),
    Estimator(
        validation_ph,
        _REVIEWS | {"probability": Kind.COLUMN},
        title="Records have errors, and we review some",
        about="Hazard ratios, when everyone has error-prone dates, statuses or covariates, and a "
        "subsample has the true ones too. Or plan whom to review.",
        example=Example(
            "simulated records, of which 400 were reviewed",
            "pm.simulate.chart_review(2000, reviews=400, seed=1)",
            {"terms": ["x", "z"]},
        ),
        checks="two_phase",
    ),
    Estimator(
        predictive_value_survival,
        _SUBJECTS,
        uses_seed=_has_pilot,
        title="A small pilot has the gold standard",
        about="One endpoint always comes first, and a small pilot has both, or the predictive "
        "values are known. A model of three parameters stands in for the missing data.",
        example=Example(
            "simulated, as by Joeng et al. (2021)",
            "pm.simulate.wiener_endpoints(\n"
            "    400, pilot=80, visits=range(1, 9), limit=-0.3, gold_limit=-0.6, seed=3\n)",
        ),
        checks="predictive_values",
    ),
    Estimator(
        referral_regression,
        {"horizon": Kind.EXPRESSION, "onset": Kind.EXPRESSION | Kind.PAIR, "knots": Kind.VECTOR},
        title="Patients were referred to a clinic",
        about="People reach the clinic when their event draws near, so they do worse than the "
        "population. Times count from the onset of disease, unless that is uncertain.",
        example=Example(
            "simulated, as by Tom, Farewell and Bird (2014)",
            "pm.simulate.referral_cohort(5000, seed=1)",
            {"terms": ["age", "alcohol"]},
        ),
        checks="referral",
        is_slow=True,
    ),
    Estimator(
        episode_duration,
        _SURVEY,
        title="A survey tests people now and then",
        about="How long do infections last, when short ones are missed and tests can be falsely "
        "negative? Give every test of everyone, including those never positive.",
        example=Example(
            "a simulated survey, in which infections last 15 days on average",
            "pm.simulate.infection_survey(\n    4000, episodes=1000, sensitivity=0.8, seed=1,\n"
            "    survival=[0.9963 ** (day * day) for day in range(1, 60)],\n)",
            {
                "window": "1, 58",
                "total_episodes": "1000, 400",
                "max_duration": "70",
                "sensitivity": 0.8,
            },
        ),
        checks="episodes",
        carried=("episodes",),
        accuracies=("sensitivity",),
        is_slow=True,
        samples=True,
    ),
    Estimator(
        kaplan_meier,
        {"weights": Kind.WEIGHTS, "id": Kind.COLUMN},
        title="Nothing: the times can be trusted",
        about="The ordinary Kaplan-Meier curve, as R's survfit gives it.",
        example=Example(
            "days to death in the Mayo Clinic PBC trial",
            'pm.datasets.load("pbcseq").drop_duplicates("id")',
            {"time": "futime", "status": ("status", _PBC_STATUS), "terms": ["sex"]},
            {"futime": "days"},
        ),
        checks="kaplan_meier",
        takes_any_surv=True,
    ),
)
