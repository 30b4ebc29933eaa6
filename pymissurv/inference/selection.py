"""Do the subjects who were validated resemble the rest?"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pymissurv.errors import AssumptionWarning, Notes
from pymissurv.inference.cells import log_rank_score, risk_table
from pymissurv.studies.paired_endpoints import Endpoints


def compare_validated(data: Endpoints, notes: Notes, remedy: str | None) -> pd.DataFrame:
    """Test the error-prone outcome between the two, by stratum.

    `remedy` is given by a method that needs a random subsample, and makes a difference a warning.
    """
    from scipy.stats import fisher_exact

    rows = []
    for where, table in zip(data.places(), data.tables, strict=True):
        groups = np.array([table.both.sum(axis=0), table.only])
        validated, others = groups.sum(axis=1)
        p_values = [np.nan, np.nan]
        if others:
            statuses = groups.reshape(2, -1, 2).sum(axis=1).astype(np.int64)
            score, covariance = log_rank_score(*risk_table(groups)[:2])
            variance = -covariance[0, 1]  # unlike the diagonal, exactly 0 if there is no test
            log_rank = chdtrc(1, score[0] ** 2 / variance) if variance else np.nan
            p_values = [log_rank, float(fisher_exact(statuses).pvalue)]
            differ = np.nanmin(p_values) < 0.01
            text = (
                f"{validated:,.0f} of {validated + others:,.0f} subjects{where} were validated. "
                f"Their error-prone outcome against the others': log-rank p = {p_values[0]:.2g}, "
                f"Fisher's p = {p_values[1]:.2g} for the status."
            )
            if differ and remedy:
                notes.add(
                    f"{text} They do not look like a random sample. {remedy}", AssumptionWarning
                )
            else:
                notes.add(f"{text} This method allows for such a difference." if differ else text)
        rows.append([validated, others, table.gold[0::2].sum(), *p_values])
    columns = ["validated", "others", "gold_events", "log_rank_p", "fisher_p"]
    return pd.DataFrame(rows, index=list(data.labels) or None, columns=columns)
