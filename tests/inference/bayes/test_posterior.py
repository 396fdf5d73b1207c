import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se


def test_a_view_has_one_regions_draws_and_data(pooled, panel):
    south = pooled["South"]
    np.testing.assert_array_equal(south.draws["mu"], pooled.draws["mu[South]"])
    np.testing.assert_array_equal(south.data["y"], panel.loc[panel["area"] == "South", "y"])
    assert south.diagnostics.loc["mu"].tolist() == pooled.diagnostics.loc["mu[South]"].tolist()
    assert south.conf_int(0.1).loc["mu", "lower"] == pytest.approx(south.draws["mu"].quantile(0.05))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(south)).draws, south.draws)
    with pytest.raises(se.ModelError, match="Did you mean 'South'"):
        pooled["Suth"]


def test_it_cannot_be_changed(pooled):
    before, draws, hyper = pooled.params, pooled.draws, pooled.hyperparameters
    draws.iloc[:] = hyper.iloc[:] = 0
    pooled.to_arviz(log_likelihood=False).posterior["mu"].values[:] = 0
    pd.testing.assert_series_equal(pooled.params, before)
    with pytest.raises(AttributeError):
        pooled.seed = 1


def test_the_summary_has_priors_and_derived_quantities(pooled):
    summary = pooled.summary()
    assert "normal around mu_centre, with spread 1" in summary and "r by region" in summary
    derived = summary.tables["Derived quantities"]
    assert derived.loc["doubled[North]", "mean"] == pytest.approx(2 * pooled.params["mu[North]"])


def test_paths_are_joint_draws_with_independent_noise(pooled):
    paths = pooled.simulate(2, n=1000, total="All").xs(pd.Timestamp("2020-04-02"), level="date")
    levels, seen = (paths[name].unstack("region")[[*pooled.regions, "All"]] for name in ("level", "y"))
    assert set(map(tuple, levels.to_numpy()[:, :3])) <= set(map(tuple, pooled.draws.to_numpy()))
    np.testing.assert_allclose(seen["All"], seen[list(pooled.regions)].sum(axis=1))
    noise = (seen - levels)[list(pooled.regions)]
    np.testing.assert_allclose(noise.corr(), np.eye(3), atol=0.1)
    np.testing.assert_allclose(noise.var(), [4, 9, 1], rtol=0.15)
    alone = pooled["South"].simulate(2, n=1000).xs(pd.Timestamp("2020-04-02"), level="date")
    np.testing.assert_array_equal(alone["y"], seen["South"])


def test_the_forecast_of_a_total_has_the_variance_of_the_sum(pooled):
    table = pooled.forecast(1, total="All", n=3000).set_index(["region", "variable"])
    summed = pooled.draws.sum(axis=1)
    expected = stats.norm(summed.mean(), np.sqrt(summed.var() + 14)).ppf([0.025, 0.975])
    np.testing.assert_allclose(table.loc[("All", "y"), ["lower", "upper"]].astype(float), expected, atol=0.6)
    assert ("All", "doubled") not in table.index and ("North", "doubled") in table.index
    with pytest.raises(se.ModelError, match="new name"):
        pooled.forecast(1, total="North")


def test_scenarios_are_compared_in_each_region(pooled):
    table = pooled.compare({"now": se.Scenario(), "up": se.Scenario().scale("mu", 2)}, 2, variables="doubled", n=300)
    final = table.query("scenario == 'up' and statistic == 'final'").set_index("region")
    np.testing.assert_allclose(final["difference_mean"], 2 * pooled.draws.mean(), atol=0.25)


def test_bands_are_quantiles_of_the_draws(pooled):
    row = pooled.bands(0.2, n=500).query("region == 'North' and variable == 'level'").iloc[0]
    expected = pooled.draws["mu[North]"][::10].quantile([0.1, 0.5, 0.9])
    np.testing.assert_allclose(row[["lower", "estimate", "upper"]].astype(float), expected)


def test_the_check_finds_a_variance_that_is_too_small(pooled, panel):
    checks = pooled.check().set_index(["region", "statistic"])
    assert checks.loc[("Centre", "mean"), "observed"] == pytest.approx(panel.groupby("area")["y"].mean()["Centre"])
    assert checks.xs("mean", level="statistic")["p_value"].between(0.05, 0.95).all()
    jumpy = panel.loc[panel["area"] == "Centre", ["y"]] * 10
    posterior = se.sample(pooled.model, jumpy, chains=1, tune=200, draws=1000, seed=1)
    assert posterior.check().set_index("statistic").loc["mean_absolute_change", "p_value"] == 0


def test_arviz_gets_named_dimensions_and_each_rows_likelihood(pooled, panel, variances):
    import arviz

    exported = pooled.to_arviz(predictive=True)
    assert exported.posterior["mu"].dims == ("chain", "draw", "region")
    south = exported.posterior["mu"].sel(region="South").values
    np.testing.assert_array_equal(south.ravel(), pooled.draws["mu[South]"])
    seen, shares = panel.dropna(), exported.log_likelihood["y"]
    assert list(shares["region"].values) == list(seen["area"]) and (shares["date"].values == seen.index).all()
    means = exported.posterior["mu"].sel(region=seen["area"].tolist()).values
    expected = stats.norm(means, variances.loc[seen["area"], "r"].to_numpy() ** 0.5).logpdf(seen["y"].to_numpy())
    np.testing.assert_allclose(shares, expected)
    noise = (exported.posterior_predictive["y"].values - means).reshape(-1, len(seen))
    np.testing.assert_allclose(noise.var(axis=0), variances.loc[seen["area"], "r"], rtol=0.1)
    assert arviz.loo(exported, pointwise=True).pareto_k.size == len(seen)
    assert float(arviz.rhat(exported)["mu"].sel(region="South")) == pytest.approx(pooled.diagnostics.r_hat["mu[South]"])


def test_plots_take_the_view_of_a_region(pooled):
    from matplotlib.figure import Figure

    ax = se.plot.states(pooled["North"], "level", ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[0] == pytest.approx(pooled["North"].draws["mu"].median(), abs=0.1)
    with pytest.raises(se.ModelError, match="several regions"):
        se.plot.fit(pooled)


@pytest.mark.filterwarnings("ignore::ssmepi.SsmepiWarning")
def test_the_reproduction_number_of_a_compartmental_model_follows_the_draws():
    pytest.importorskip("nutpie")
    model = se.CompartmentalModel(
        ["S", "I", "R"],
        params={"beta": se.Positive(0.5, prior=stats.lognorm(0.5, scale=0.5)), "N": 1e6},
        flows=lambda x, p, u: {("S", "I"): p.beta * x.S * x.I / p.N, ("I", "R"): 0.25 * x.I},
        observation=lambda x, p, u: {"ill": se.Poisson(x.I)},
        initial_mean=lambda p: {"I": 10, "R": 0},
        population="N",
        infected=["I"],
    )
    posterior = se.sample(model, pd.DataFrame({"ill": [9, 14, 15, 20]}), se.Trajectory(), chains=1, tune=50, draws=50)
    first = se.epi.rt(posterior, draws=posterior).iloc[0]
    expected = posterior.draws["beta"].quantile([0.5, 0.025, 0.975]) / 0.25
    np.testing.assert_allclose(first[["estimate", "lower", "upper"]], expected, rtol=1e-3)
