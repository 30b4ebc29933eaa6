"""Each paper's data generator, and a runner for simulation studies."""

from pymissurv.simulate.chains import stages
from pymissurv.simulate.cohorts import illness_death
from pymissurv.simulate.endpoints import uniform_endpoints, wiener_endpoints
from pymissurv.simulate.gamma_process import gamma_process_survival
from pymissurv.simulate.imperfect_tests import repeated_tests
from pymissurv.simulate.monte_carlo import study
from pymissurv.simulate.records import chart_review
from pymissurv.simulate.referrals import referral_cohort
from pymissurv.simulate.survey import infection_survey

__all__ = [
    "chart_review",
    "gamma_process_survival",
    "illness_death",
    "infection_survey",
    "referral_cohort",
    "repeated_tests",
    "stages",
    "study",
    "uniform_endpoints",
    "wiener_endpoints",
]
