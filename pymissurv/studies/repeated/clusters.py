"""Read the clusters, and say when they are too few for their errors to be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.errors import AssumptionWarning, DataError, Notes, first_few, in_strata
from pymissurv.formula.table import Table
from pymissurv.formula.terms import Terms
from pymissurv.studies.groups import Groups

_FEWEST = 10


def cluster_column(terms: Terms, given: Any, table: Table) -> pd.Series | None:
    if terms.cluster is None:
        return None if given is None else table.ids(given, "cluster")
    if given is not None:
        raise DataError("The formula has cluster() already. Leave out `cluster`.")
    table.arguments["cluster"] = terms.cluster
    return table.labels(terms.cluster)


def check_clusters(
    clusters: Ints,
    weights: Floats,
    names: Sequence[str],
    covariates: Floats,
    groups: Groups,
    notes: Notes,
) -> None:
    """Each array has a row for each subject. `names` are those of the `covariates`."""
    count = int(clusters.max()) + 1
    if count <= len(names) + 1:
        raise DataError(
            f"{count} cluster{'s' * (count > 1)} cannot give errors for a baseline and "
            f"{len(names)} coefficients. Leave `cluster` out, and put that variable in strata()."
        )

    def effective(shares: Floats) -> float:
        """As many equal clusters would share the total as evenly."""
        totals = sum_by(clusters, shares * weights, count)
        return float(totals.sum() ** 2 / max(totals @ totals, 1e-300))

    distances = np.abs(covariates - covariates.mean(axis=0)).T
    counts = {f"'{x}'": effective(y) for x, y in zip(names, distances, strict=True) if y.any()}
    for number, where in enumerate(in_strata(groups.labels)):
        counts[f"the curve{where}"] = effective(1.0 * (groups.codes == number))
    if few := {name: size for name, size in counts.items() if size < _FEWEST}:
        notes.add(
            f"The errors of {first_few(few)} rest on few clusters (in effect, as few as "
            f"{min(few.values()):.0f}), so they are probably too small, by the bootstrap too.",
            AssumptionWarning,
        )
