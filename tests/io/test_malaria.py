"""The malaria example has the counts of its source file."""

import pandas as pd
import pytest

import pymissurv as pm


def test_the_counts_are_the_sources():
    visits = pm.datasets.load("malaria")
    assert list(visits) == ["id", "time", "qpcr", "microscopy", "male", "age"]
    assert pd.crosstab(visits["microscopy"], visits["qpcr"]).to_numpy().tolist() == [
        [7860, 851],
        [1, 190],
    ]
    assert visits["male"].sum() == 4319
    people = visits.groupby("id")
    assert people["time"].first().tolist() == [0] * 477
    assert (people["age"].nunique() == 1).all()
    days = people["time"].diff() * 365.25
    assert days.agg(["min", "median", "max"]).tolist() == pytest.approx([21, 28, 252])
