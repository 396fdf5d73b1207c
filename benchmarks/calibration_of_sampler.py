"""Simulation-based calibration of `se.sample` (Talts and others 2018) on a small hierarchy.

Parameters are drawn from the prior and data from the model, both by scipy alone. If the sampler draws from the
posterior, the rank of each true value among its draws is uniform. The log-likelihood is ranked too, because a sampler
that ignored the data would pass on the parameters (Modrák and others 2023).
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import ssmepi as se
from benchmarks.harness import Result, table

REGIONS, DAYS, KEPT, THINNING, BINS = ("a", "b", "c", "d"), 10, 99, 5, 10
GROWTH, SPREAD = stats.lognorm(0.1, scale=1.1), stats.halfnorm(scale=0.1)
SEEDS, DISPERSION, REPORTED = stats.gamma(8, scale=5), stats.gamma(6, scale=1.5), stats.beta(12, 8)


def model() -> se.StateSpaceModel:
    return se.StateSpaceModel(
        ["infections"],
        params={
            "growth": se.Positive(1.1, prior=GROWTH),
            "seeds": se.Positive(40.0, prior=SEEDS),
            "reported": se.Bounded(0, 1, prior=REPORTED),
            "dispersion": se.Positive(8.0, prior=DISPERSION),
        },
        transition=lambda x, p, u: {"infections": p.growth * x.infections},
        observation=lambda x, p, u: {"cases": se.NegativeBinomial(p.reported * x.infections, dispersion=p.dispersion)},
        initial_mean=lambda p: {"infections": p.seeds},
    )


def _law(values: pd.DataFrame) -> stats.rv_discrete:
    """Of the cases (rows of `values`, regions, days)."""
    growth, seeds, reported = (
        values[[f"{name}[{region}]" for region in REGIONS]].to_numpy()[..., None]
        for name in ("growth", "seeds", "reported")
    )
    k, mean = values["dispersion"].to_numpy()[:, None, None], reported * seeds * growth ** np.arange(DAYS)
    return stats.nbinom(k, k / (k + mean))


def ranks(number: int, of: se.StateSpaceModel) -> tuple[pd.Series, int]:
    """For one simulated data set, how many of the kept draws lie below each true value; and the divergences."""
    rng, n = np.random.default_rng(number), len(REGIONS)
    truth = {"growth_centre": GROWTH, "growth_spread": SPREAD, "seeds_centre": SEEDS, "dispersion": DISPERSION}
    truth = {name: law.rvs(random_state=rng) for name, law in truth.items()}
    by_region = {
        "growth": rng.lognormal(np.log(truth["growth_centre"]), truth["growth_spread"], n),
        "seeds": rng.exponential(truth["seeds_centre"], n),
        "reported": REPORTED.rvs(n, random_state=rng),
    }
    truth |= {f"{name}[{region}]": values[k] for name, values in by_region.items() for k, region in enumerate(REGIONS)}
    cases = _law(pd.DataFrame([truth])).rvs(random_state=rng).reshape(n, DAYS)
    posterior = se.sample(
        of,
        pd.DataFrame({"region": np.repeat(REGIONS, DAYS), "cases": cases.ravel()}),
        region="region",
        pooling={"growth": se.Pooled(SPREAD), "seeds": se.Pooled(distribution="exponential"), "dispersion": "shared"},
        chains=1,
        tune=200,
        draws=KEPT * THINNING,
        seed=number,
        progress=False,
    )
    values = pd.concat([pd.DataFrame([truth]), posterior.hyperparameters.join(posterior.draws)[::THINNING]])
    values["log-likelihood"] = _law(values).logpmf(cases).sum(axis=(1, 2))
    return (values.iloc[1:] < values.iloc[0]).sum(), posterior.n_divergent


def run(data_sets: int = 500) -> list[Result]:
    of = model()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.SsmepiWarning)  # one short chain each; divergences are counted below
        found, divergences = zip(*(ranks(number, of) for number in range(data_sets)), strict=True)
    found = pd.DataFrame(found)
    p_values = found.apply(lambda r: stats.chisquare(np.bincount(r * BINS // (KEPT + 1), minlength=BINS)).pvalue)
    covered = 100 * ((found >= 5) & (found <= 94)).mean()
    what = f"{data_sets} data sets, {found.shape[1]} quantities"
    return [
        Result(
            "Ranks of true values are uniform: the least p-value",
            p_values.min(),
            "",
            at_least=0.01 / found.shape[1],
            detail=f"{what}; least for {p_values.idxmin()}; {p_values['log-likelihood']:.2f} for the log-likelihood",
        ),
        Result(
            "Coverage of 90% credible intervals",
            covered.mean(),
            "%",
            at_least=88,
            at_most=92,
            detail=f"from {covered.min():.1f}% to {covered.max():.1f}% by quantity",
        ),
        Result(
            "Transitions that diverged",
            100 * sum(divergences) / (data_sets * KEPT * THINNING),
            "%",
            detail=f"in {np.count_nonzero(divergences)} data sets, which are kept",
        ),
    ]


if __name__ == "__main__":
    print(table(run()))
