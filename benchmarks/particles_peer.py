"""The peer's side of `particle_filter.py`: the same SIR in the `particles` package of Chopin and Papaspiliopoulos.

It reads a job as JSON from standard input, and writes its log-likelihoods and their times. It imports nothing of
ssmepi, because `particles` needs numpy 1 and so may live in an environment of its own.
"""

import json
import sys
import time

import numpy as np
import particles
from scipy import special


class Epidemic(particles.FeynmanKac):
    """Written straight on numpy arrays, which is quicker than through the package's distribution objects."""

    def __init__(self, cases: list[float], params: dict[str, float], seed: int) -> None:
        super().__init__(len(cases))
        self.cases, self.p, self.rng = cases, params, np.random.default_rng(seed)

    def M0(self, N: int) -> np.ndarray:
        return np.tile(np.array([self.p["N"] - self.p["I0"], self.p["I0"], 0], dtype=np.int64), (N, 1))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        infected = self.rng.binomial(xp[:, 0], -np.expm1(-self.p["beta"] / self.p["N"] * xp[:, 1]))
        recovered = self.rng.binomial(xp[:, 1], -np.expm1(-self.p["gamma"]))
        return np.column_stack([xp[:, 0] - infected, xp[:, 1] + infected - recovered, infected])

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        y, k, mean = self.cases[t], self.p["k"], self.p["rho"] * x[:, 2] + self.p["background"]
        constant = special.gammaln(y + k) - special.gammaln(k) - special.gammaln(y + 1) + k * np.log(k)
        return constant + y * np.log(mean) - (y + k) * np.log(mean + k)


def main() -> None:
    job = json.load(sys.stdin)
    loglikes, seconds = [], []
    for seed in range(job["passes"]):
        np.random.seed(seed)  # the package resamples from numpy's global generator
        began = time.process_time()
        smc = particles.SMC(fk=Epidemic(job["cases"], job["params"], seed), N=job["n"], collect="off")
        smc.run()
        seconds.append(time.process_time() - began)
        loglikes.append(float(smc.logLt))
    json.dump({"loglikes": loglikes, "seconds": seconds}, sys.stdout)


if __name__ == "__main__":
    main()
