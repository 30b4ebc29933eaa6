"""Converting a million-row Surv, against one plain copy of its array."""

import numpy as np

import pymissurv as pm
from benchmarks.timing import peak_megabytes, side_by_side


def main() -> None:
    rng = np.random.default_rng(1)
    surv = pm.Surv(rng.exponential(size=1_000_000), rng.random(1_000_000) < 0.7)
    try:
        in_r = surv.to_r()
    except ImportError as error:
        print(f"Surv conversion was not measured. {error}")
        return
    assert np.array_equal(pm.r_bridge.from_r(in_r).values, surv.values)
    from rpy2.rinterface import FloatSexpVector

    # NumPy asks the system for huge pages and R does not, so each side has its own baseline.
    flat = memoryview(surv.values.ravel(order="F"))
    for name, job, baseline in [
        ("to R", surv.to_r, lambda: FloatSexpVector.from_memoryview(flat)),
        ("from R", lambda: pm.r_bridge.from_r(in_r), lambda: surv.values.copy(order="K")),
    ]:
        time, copy = side_by_side(job, baseline, repeats=15)
        copies = peak_megabytes(job) * 1e6 / surv.values.nbytes
        print(
            f"A million-row Surv {name}: x{time / copy:.1f} the time of a copy "
            f"({1000 * time:.0f} ms), and {copies:.2f} copies in Python's memory"
        )
