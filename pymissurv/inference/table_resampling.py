"""Resample subjects by the cells of their table, so that the cost does not depend on n."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.bootstrap import Pool
from pymissurv.studies.paired_endpoints import Endpoints, Table


@dataclass(frozen=True)
class OccupiedCells:
    """The cells that hold anyone, over all strata. A bootstrap's weights are their new counts."""

    n_cells: int
    stratum: Ints
    gold: Ints  # `n_cells` for those who were not validated
    error_prone: Ints
    counts: Floats

    @classmethod
    def of(cls, data: Endpoints) -> "OccupiedCells":
        stacked = np.array([np.vstack([table.both, table.only]) for table in data.tables])
        stratum, gold, error_prone = np.nonzero(stacked)
        return cls(2 * len(data.visits), stratum, gold, error_prone, stacked[stacked > 0])

    def pools(self, *, validated_apart: bool) -> list[Pool]:
        pool = 2 * self.stratum + validated_apart * (self.gold == self.n_cells)
        members = (np.flatnonzero(pool == number) for number in np.unique(pool))
        return [Pool(each, self.counts[each]) for each in members]

    def tables(self, counts: Floats) -> list[Table]:
        stacked = np.zeros((self.stratum[-1] + 1, self.n_cells + 1, self.n_cells))
        stacked[self.stratum, self.gold, self.error_prone] = counts
        return [Table(each[:-1], each[-1]) for each in stacked]

    def margins(self, counts: Floats, stratum: int) -> tuple[Floats, Floats, Floats]:
        """For each row of `counts`: the gold and error-prone cells of the validated; the rest's."""
        chosen, cells = self.stratum == stratum, np.arange(self.n_cells)
        gold, seen = self.gold[chosen, None] == cells, self.error_prone[chosen, None] == cells
        validated = gold.any(axis=1, keepdims=True)
        drawn = counts[:, chosen]
        return drawn @ gold, drawn @ (seen & validated), drawn @ (seen & ~validated)
