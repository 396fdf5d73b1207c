"""A file of format 2 with every family and every kind of draw, on simulated data. Never write it again."""

from pathlib import Path

import pandas as pd
import pytest

import ssmepi as se


def test_every_family_and_draw_of_format_2():
    fit = se.load(Path(__file__).parent / "saved" / "format-2-families.ssmepi")
    assert len(fit.model.observed) == 17 and fit.data["size"].isna().sum() == 4
    assert (fit.llf, fit.states.llf) == pytest.approx((-110.22482462657337,) * 2, abs=1e-6)
    assert se.smooth(fit.model, fit.data, {"q": 0.1}, se.Trajectory()).llf == pytest.approx(-106.44247406104088)
    path = fit.simulate(1, inputs=pd.DataFrame({"size": [30]}, [8]), n=1, seed=0)
    assert path.iloc[0].sum() == pytest.approx(125.05453271591294)
