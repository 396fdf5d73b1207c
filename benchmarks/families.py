"""Whether each estimator recovers the known parameters of each family, on data that scipy simulated.

    python -m benchmarks.families

It prints each fit's largest error in standard errors. The tests run the same cases, but for the particle filter's fits.
"""

import time
import warnings

import pandas as pd

import ssmepi as se
from tests.families.catalogue import CASES, LEVEL, TRUTH
from tests.families.test_estimators import alone, series

ESTIMATORS = (se.Trajectory(), se.EKF(), se.UKF(), se.ParticleFilter(500))


def main() -> None:
    warnings.simplefilter("ignore")
    for name in CASES:
        cells = []
        for estimator in ESTIMATORS:
            data, began = series(name, 150, 0.02 if estimator.uses_state_noise else 0), time.process_time()
            fit = se.fit(alone(name), pd.DataFrame({"y": data}), estimator, starts=1)
            errors = (fit.params - pd.Series({"level": LEVEL, "a": TRUTH[name]})).dropna() / fit.bse
            doubt = "" if fit.converged else ", not converged"
            seconds = time.process_time() - began
            cells.append(f"{type(estimator).__name__} {errors.abs().max():.2f} ({seconds:.1f} s{doubt})")
        print(f"{name:18}", "  ".join(cells), flush=True)


if __name__ == "__main__":
    main()
