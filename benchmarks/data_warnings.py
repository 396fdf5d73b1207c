"""How often the detector of running totals is right, on counts simulated in numpy.

Run it with ``python -m benchmarks.data_warnings``.
"""

import numpy as np

from ssmepi.core.datasets.running_totals import is_running_total

REPLICATES = 400


def counts(rng: np.random.Generator, means: np.ndarray, dispersion: float | None = None) -> np.ndarray:
    return rng.poisson(means * (rng.gamma(dispersion, 1 / dispersion, len(means)) if dispersion else 1))


def growth(rng: np.random.Generator, dispersion: float | None = None) -> np.ndarray:
    length = rng.integers(15, 40)
    return counts(rng, rng.uniform(2, 100) * rng.uniform(1.03, 1.4) ** np.arange(length), dispersion)


def through_latency(rng: np.random.Generator) -> np.ndarray:
    """Growth that is faster at first, as the onsets of an SEIR are when nobody is exposed on the first day."""
    days, rate = np.arange(1, rng.integers(16, 40)), rng.uniform(0.05, 0.3)
    return counts(rng, rng.uniform(10, 300) * (np.exp(rate * days) - np.exp(-0.5 * days)))


def epidemic(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The new cases and the infectious of a binomial SIR, up to a random day."""
    size, beta = int(10 ** rng.uniform(3.5, 7)), rng.uniform(0.3, 0.6)
    susceptible, infectious, rows = size, 30, []
    for _ in range(rng.integers(20, 120)):
        new = rng.binomial(susceptible, -np.expm1(-beta * infectious / size))
        susceptible, infectious = susceptible - new, infectious + new - rng.binomial(infectious, 0.2)
        rows.append((new, infectious))
    return tuple(np.array(rows).T)


SERIES = {
    "exponential growth, Poisson": growth,
    "exponential growth, dispersion 20": lambda rng: growth(rng, 20),
    "exponential growth, dispersion 200": lambda rng: growth(rng, 200),
    "growth after a latent period": through_latency,
    "level, Poisson": lambda rng: counts(rng, np.full(rng.integers(20, 120), 10 ** rng.uniform(0, 3))),
    "level, dispersion 5": lambda rng: counts(rng, np.full(rng.integers(20, 120), 10 ** rng.uniform(0, 4)), 5),
    "SIR, all new cases": lambda rng: epidemic(rng)[0],
    "SIR, 30% reported, Poisson": lambda rng: counts(rng, 0.3 * epidemic(rng)[0]),
    "SIR, 30% reported, dispersion 100": lambda rng: counts(rng, 0.3 * epidemic(rng)[0], 100),
    "SIR, 30% reported, dispersion 10": lambda rng: counts(rng, 0.3 * epidemic(rng)[0], 10),
}
STOCKS = {
    "SIR, the infectious": lambda rng: epidemic(rng)[1],
    "SIR, the infectious, Poisson": lambda rng: counts(rng, epidemic(rng)[1]),
}


def main() -> None:
    print(f"{'Series':36}{'false alarms':>14}{'totals caught':>15}")
    for name, draw in (SERIES | STOCKS).items():
        series = [draw(np.random.default_rng(seed)) for seed in range(REPLICATES)]
        false = np.mean([is_running_total(values, smooth=name in STOCKS) for values in series])
        caught = np.mean([is_running_total(values.cumsum(), smooth=name in STOCKS) for values in series])
        print(f"{name:36}{false:14.1%}{caught:15.1%}")


if __name__ == "__main__":
    main()
