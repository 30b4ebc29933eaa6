"""Small data wait for no compiler."""

import subprocess
import sys

from pymissurv.compilation import FIXED, LARGE, Kernel

README = """
import sys, pymissurv as pm
fit = pm.adjusted_ph("result ~ log(bili) + trt", pm.datasets.load("pbc_ascites"),
                     sensitivity=0.7, specificity=0.97)
print(fit, fit.summary(), fit.curves_by("trt").compare(5), fit.goodness_of_fit())
print(pm.sensitivity_analysis(fit, sensitivity=[0.6, 0.7, 0.8]))
print("numba" in sys.modules)
"""


def test_the_readmes_fit_loads_no_numba():
    run = subprocess.run([sys.executable, "-c", README], capture_output=True, text=True, check=True)
    assert run.stdout.split()[-1] == "False"


def test_a_kernel_pays_for_a_large_job_or_for_many_small_ones():
    kernel = Kernel("kernel", budget=2500)
    assert [kernel.pays(0, 1000) for _ in range(4)] == [False, False, True, True]
    kernel = Kernel("kernel", budget=10 * LARGE)
    assert [kernel.pays(0, cells) for cells in (1, LARGE, 1)] == [False, True, True]
    token = FIXED.set(())
    assert [kernel.pays(0, cells) for cells in (1, LARGE)] == [False, True]
    FIXED.reset(token)
