"""The fit is R's survfit."""

from pymissurv.models.kaplan_meier.fit import KaplanMeierFit

from ..case import Checks, against_survfit, event_rows, subjects_reading


def checks(fit: KaplanMeierFit) -> Checks:
    data, curve = fit._data, fit._curve
    rows = event_rows(data, data.weights.values)
    case = against_survfit("The fit itself, against survfit.", curve, rows)
    return Checks(subjects_reading(fit.n, data.weights.values[data.event].sum()), [case], [])
