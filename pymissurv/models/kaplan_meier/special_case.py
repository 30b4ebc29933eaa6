"""The fit is R's survfit."""

import pandas as pd

from pymissurv.models.kaplan_meier.fit import KaplanMeierFit
from pymissurv.results.special_case import Checks, against_survfit, subjects_reading


def kaplan_meier_checks(fit: KaplanMeierFit) -> Checks:
    data = fit._data
    columns = {"time": data.times[data.exit], "status": data.event, "stratum": data.groups.codes}
    table = pd.DataFrame(columns).assign(weight=data.weights.values)
    if data.entry is not None:
        table["entry"] = data.times[data.entry]
    case = against_survfit("The fit itself, against survfit.", fit._curve, table)
    return Checks(subjects_reading(fit.n, data.weights.values[data.event].sum()), [case], [])
