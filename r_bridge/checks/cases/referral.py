"""With no selection by referral, the model is R's survreg."""

from dataclasses import replace

import pandas as pd

from pymissurv.models.referral.distributions import FAMILIES
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.models.referral.model import ReferralModel

from ..case import WITH_DESIGN, Case, Checks, naive_case, subjects_reading, term_columns


def checks(fit: ReferralFit) -> Checks:
    cohort, left = fit._cohort, ["the correction for referral, its errors, and the population."]
    if fit.dist not in ("weibull", "lognormal"):
        left.append(f"dist='{fit.dist}', which survreg lacks. The Weibull was fitted in its place.")
        model = ReferralModel.build(cohort, FAMILIES["weibull"], fit._model.likelihood.knots)
        fit = replace(fit, dist="weibull", _model=model)  # only `naive_params` are fitted anew
    data = pd.DataFrame(
        {"time": cohort.exit, "status": cohort.event} | term_columns(cohort.covariates)
    )
    data["offset"] = cohort.offset
    ours = {"coefficient": fit.naive_params.iloc[:-1], "shape": fit.naive_params.iloc[-1:]}
    text = "The regression with no selection by referral, against survreg."
    entering = data[["time", "status"]].assign(entry=cohort.entry)
    settings = {"dist": f'"{fit.dist}"'}
    case = Case(text, "survreg", data, ours, 1e-6, settings, from_reading=WITH_DESIGN)
    reading = subjects_reading(fit.n, cohort.event.sum(), design=cohort.design)
    return Checks(reading, [case, naive_case(fit, entering)], left)
