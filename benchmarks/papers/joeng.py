"""Tables 1, 2 and 4 of Joeng, Adeniji, Ting and Chen (2021)."""

from functools import partial

import numpy as np

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

VISITS = (20, 30, 40, 50, 80, 200, 1000, 18000)
COLUMNS = [f"visit {number}" for number in range(1, 9)]
# By rho: the approximated gold curve, in thousandths.
TABLE_1 = {
    (0.5, 0.5): [759, 623, 528, 455, 396, 349, 311, 280],
    (1, 0): [784, 640, 531, 448, 384, 334, 296, 266],
    (0, 1): [735, 606, 519, 453, 400, 357, 321, 291],
}
TABLE_4 = {
    (0.5, 0.5): [438, 402, 360, 326, 302, 283, 249, 216],
    (0, 1): [440, 404, 361, 326, 300, 279, 244, 210],
}
ADNI = ([1000, 924, 843, 786, 759, 751, 705, 662], [405, 400, 389, 332, 318, 301, 215, 215])
# By rho and the pilot's size: coverage, in thousandths.
TABLE_2 = {
    ((1, 0), 40): [928, 942, 940, 940, 912, 942, 904, 912],
    ((0.5, 0.5), 40): [934, 946, 936, 938, 908, 946, 918, 916],
    ((0, 1), 40): [936, 948, 942, 938, 902, 954, 924, 918],
    ((1, 0), 80): [876, 944, 952, 946, 920, 952, 960, 954],
    ((0.5, 0.5), 80): [892, 946, 958, 952, 926, 956, 964, 956],
    ((0, 1), 80): [910, 952, 970, 962, 924, 960, 964, 944],
}


def fits_to_curves() -> None:
    gamma = [pm.simulate.gamma_process_survival(limit, 8) for limit in (-0.4, -0.8)]
    adni = [pm.SurvivalCurve(range(1, 9), np.divide(each, 1000)) for each in ADNI]
    heading("Joeng et al., Tables 1 and 4: the fitted gold curve", "table", "rho", *COLUMNS)
    for name, (seen, gold), model, paper in [(1, gamma, "ppv", TABLE_1), (4, adni, "npv", TABLE_4)]:
        for rho, theirs in paper.items():
            ours = pm.predictive_value_survival(
                seen, gold=gold, model=model, rho=rho
            ).curve.survival
            cells = (f"{a:.3f} ({b / 1000:.3f})" for a, b in zip(ours, theirs, strict=True))
            row(name, f"{rho[0]}, {rho[1]}", *cells)


def table_2() -> None:
    everyone = pm.simulate.wiener_endpoints(2_000_000, pilot=0, seed=0)
    truth = pm.kaplan_meier("Surv(true_time, true_status) ~ 1", everyone).curve
    gold = "Surv(gold_time, gold_status)"
    estimate = partial(pm.predictive_value_survival, "Surv(time, status) ~ 1", gold=gold, seed=1)
    heading("Joeng et al., Table 2: coverage %", "pilot", "rho", *COLUMNS, "worst bias", "SE / SD")
    for (rho, pilot), theirs in TABLE_2.items():
        ours = pm.simulate.study(
            partial(pm.simulate.wiener_endpoints, 400, pilot=pilot),
            partial(estimate, visits=VISITS, rho=rho),
            truth=truth,
            runs=500,
            seed=1,
            n_jobs=-1,
            progress=False,
        )
        worst, ratio = ours.loc[ours["bias"].abs().idxmax()], ours["mean_se"] / ours["sd"]
        row(
            pilot,
            f"{rho[0]}, {rho[1]}",
            *(
                f"{100 * a:.0f} ({b / 10:.0f})"
                for a, b in zip(ours["coverage"], theirs, strict=True)
            ),
            f"{worst['bias']:.3f} ± {worst['bias_error']:.3f}",
            f"{ratio.min():.2f} to {ratio.max():.2f}",
        )


def main() -> None:
    with quietly():
        fits_to_curves()
        table_2()
