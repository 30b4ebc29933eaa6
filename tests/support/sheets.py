"""Real data, in files shaped as researchers keep them."""

import numpy as np
import pandas as pd

import pymissurv as pm


def cav(folder):
    pm.r_bridge.run("write.csv(msm::cav, path, row.names = FALSE)", path=str(folder / "cav.csv"))
    return folder / "cav.csv"


def pbc_with_dates():
    """The trial enrolled from 1974 to 1984. Its dates are not published, so these are made up."""
    visits = pm.datasets.load("pbcseq")
    enrolled = pd.Timestamp("1974-01-01") + pd.to_timedelta(visits["id"] * 11, unit="D")
    yes_no = {0: "No", 1: "Yes"}
    return pd.DataFrame(
        {
            "Patient no": visits["id"],
            "Randomised": enrolled,
            "Seen on": enrolled + pd.to_timedelta(visits["day"], unit="D"),
            "Ascites": visits["ascites"].map(yes_no).fillna("Not done"),
            "Spiders": visits["spiders"].map(yes_no),
            "Drug": visits["trt"].map({0: "Placebo", 1: "Penicillamine"}),
            "Age": visits["age"].round(1),
            "Last contact": enrolled + pd.to_timedelta(visits["futime"], unit="D"),
            "Died": (visits["status"] == 2).astype(int).map(yes_no),
        }
    )


def pbc_wide():
    tests = pm.datasets.load("pbc_ascites")
    tests = tests.assign(month=np.rint(tests["time"] * 12).astype(int))
    results = tests.pivot(index="id", columns="month", values="result").add_prefix("month_")
    people = tests.drop_duplicates("id").set_index("id")[["trt", "age", "bili"]]
    return people.join(results.replace({0: "neg", 1: "pos"})).reset_index()


def nwtco():
    """Central histology is kept for the case-cohort sample, and those read as unfavourable."""
    children = pm.datasets.load("nwtco")
    is_read = children.eval("rel == 1 or instit == 2") | children["in.subcohort"]
    return children.assign(histol=children["histol"].where(is_read))
