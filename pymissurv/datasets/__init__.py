"""Small real data sets. Their sources and licences are in CREDITS.md, beside this file."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files

import numpy as np
import pandas as pd

from pymissurv.errors import DataError

__all__ = ["load"]

_PBC_VISITS = np.array([0.5, *range(1, 11)])


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def _pbcseq() -> pd.DataFrame:
    return _read("pbcseq").astype({"sex": pd.CategoricalDtype(["m", "f"])})


def _pbc_sign(sign: str) -> pd.DataFrame:
    visits = _pbcseq()
    free_at_start = visits[(visits["day"] == 0) & (visits[sign] == 0)]
    years = visits["day"] / 365.25
    later = visits[(years > 0) & (years <= 10.5) & visits[sign].notna()]
    nearest = np.abs(years[later.index].to_numpy()[:, None] - _PBC_VISITS).argmin(axis=1)
    tests = pd.DataFrame(
        {"id": later["id"], "time": _PBC_VISITS[nearest], "result": later[sign].astype(int)}
    )
    baseline = free_at_start[["id", "trt", "age", "sex", "bili", "albumin"]]
    return tests.drop_duplicates(["id", "time"]).merge(baseline, on="id")


def _pbc_cohort(at_entry: tuple[int, ...]) -> pd.DataFrame:
    visits = _pbcseq()
    first = visits[(visits["day"] == 0) & visits["ascites"].isin(at_entry)]
    people = first.assign(futime=first["futime"] / 365.25, died=(first["status"] == 2).astype(int))
    tests = visits.assign(time=visits["day"] / 365.25, result=visits["ascites"])
    tests = tests.loc[tests["result"].notna(), ["id", "time", "result"]].astype({"result": int})
    columns = ["id", "futime", "died", "trt", "age", "sex", "bili", "albumin"]
    return tests.merge(people[columns], on="id")


def _malaria() -> pd.DataFrame:
    visits = _read("malaria")
    return visits.assign(day=visits["day"] / 365.25).rename(columns={"day": "time"})


_DATASETS: dict[str, Callable[[], pd.DataFrame]] = {
    "pbcseq": _pbcseq,
    "pbc_cohort": partial(_pbc_cohort, (0,)),
    "pbc_screening": partial(_pbc_cohort, (0, 1)),
    "pbc_ascites": partial(_pbc_sign, "ascites"),
    "pbc_hepato": partial(_pbc_sign, "hepato"),
    "nwtco": partial(_read, "nwtco"),
    "malaria": _malaria,
}


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a data set.

    Parameters
    ----------
    name : str
        "pbcseq" has one row a clinic visit for the 312 patients of the Mayo Clinic trial in
        primary biliary cirrhosis, from R's survival package.

        "pbc_cohort" has one row an examination for ascites, at its real `time` in years, for the
        patients without it on day 0. `futime` and `died` say how follow-up ended; a transplant
        censors it. Covariates are those of day 0. "pbc_screening" is the same for all 312 patients,
        with those who had ascites on day 0.

        "pbc_ascites" and "pbc_hepato" ignore death, and have one row an examination for ascites or
        for an enlarged liver. They hold the patients without the sign on day 0, and their later
        examinations up to 10.5 years. `time` is the nearest planned visit (0.5, 1, 2, ..., 10
        years), and the first examination is kept where two share a visit. Covariates are those of
        day 0.

        "nwtco" has one row for each of 4,028 children in the National Wilms Tumor Study, from the
        same package. Their histology was read locally (`instit`) and centrally (`histol`).

        "malaria" has one row for each of 8,902 visits, about four weeks apart, of 477 people in the
        PRISM2 cohort in Uganda. `qpcr` and `microscopy` are 1 if that test found parasites. `time`
        is in years since the first visit, `age` is the age then, and `male` is 0 or 1.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.datasets.load("pbc_ascites")[["id", "time", "result", "bili"]].head(2)
       id  time  result  bili
    0   2   0.5       0   1.1
    1   2   1.0       0   1.1
    """
    if name not in _DATASETS:
        raise DataError(f"There is no data set {name!r}. Choose from: {', '.join(_DATASETS)}.")
    return _DATASETS[name]()
