"""A fit's estimates, in the fields that R's `coef`, `vcov`, `confint` and `logLik` read."""

import contextlib

import numpy as np

from pymissurv.errors import DataError
from pymissurv.models.kaplan_meier.aalen_johansen import AalenJohansenFit
from pymissurv.results.fit import Fit
from pymissurv.results.view import FitView

from .survfit import survfit_to_r
from .survfit.states import survfitms_to_r
from .values import RValue, doubles, logicals, matrix, named_list

CLASS = "pymissurv_estimates"


def estimate_fields(fit: Fit) -> dict[str, RValue]:
    """A regression's coefficients; for any other fit, its parameters."""
    names = FitView(fit).coefficient_names
    table = fit.summary() if names is None else fit.summary().loc[names]
    labels, tail = list(table.index), (1 - fit.conf_level) / 2
    limits = [f"{100 * share:.3g} %" for share in (tail, 1 - tail)]
    fields = {
        "coefficients": doubles(table["estimate"]).having({"names": labels}),
        "limits": matrix(table[["lower", "upper"]].to_numpy(), labels, limits),
        "level": doubles(fit.conf_level),
        "wald": logicals(FitView(fit).has_normal_limits),
        "degrees_of_freedom": doubles(FitView(fit).degrees_of_freedom),
        "loglik": doubles(fit.log_likelihood).having(
            {"df": doubles(FitView(fit).free_parameters), "nobs": doubles(fit.n), "class": "logLik"}
        ),
    }
    # A long Kaplan-Meier curve has too many parameters for a covariance matrix.
    with contextlib.suppress(DataError):
        covariance = fit.covariance.loc[labels, labels].to_numpy(dtype=np.float64)
        fields["var"] = matrix(covariance, labels, labels)
    return fields


def fit_to_r(fit: Fit) -> RValue:
    """The curve as a survfit, which for a regression carries the coefficients too."""
    if isinstance(fit, AalenJohansenFit):
        return survfitms_to_r(fit.state_curves)
    curve = survfit_to_r(fit.curve)
    if FitView(fit).coefficient_names is None:
        return curve
    fields = dict(curve.elements()) | estimate_fields(fit)
    return named_list(fields).having({"class": [CLASS, "survfit"]})
