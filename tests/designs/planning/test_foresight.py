"""The optimum found by prices, held against one exact programme for the whole run."""

import pytest

import feederlab
from feederlab.designs.planning import foresight

SMALL = {"step_minutes": 60, "households.count": 40, "grid.max_loading_percent": 45}
STORES = {"households.battery.share": 0.3, "households.heat_pump.share": 0.3}


def planned(monkeypatch, scenario, overrides, window_days=None):
    """Return the plan and the summary: by prices in windows of so many days, or else exact."""
    with monkeypatch.context() as patch:
        patch.setattr(foresight, "SMALL", 0 if window_days else 10**9)
        if window_days:
            patch.setattr(foresight, "_MOST_EXACT", 0)
            patch.setattr(foresight, "WINDOW_DAYS", window_days)
        model = feederlab.FeederModel(feederlab.load_scenario(scenario, overrides), "optimum")
        summary = model.simulate().summary
    return model.mechanism._plan, summary


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        ("winter-week", {}),
        ("winter-week", STORES | {"households.ev.v2g_share": 0.5}),
        ("summer-week", STORES),
        ("summer-week", STORES | {"prices.wholesale": [0.1] * 10 + [-0.05] * 5 + [0.2] * 9}),
    ],
)
def test_each_method_s_bound_is_below_the_other_s_plan(monkeypatch, scenario, overrides):
    overrides = SMALL | overrides | {"days": 2}
    exact, by_programme = planned(monkeypatch, scenario, overrides)
    found, by_prices = planned(monkeypatch, scenario, overrides, window_days=14)
    assert by_prices["violated_steps"] == 0 and by_prices["congested_steps"] > 0
    assert found.bound <= exact.objective + 1e-6 and exact.bound <= found.objective + 1e-6
    assert by_prices["system_cost"] == pytest.approx(by_programme["system_cost"], rel=0.005)


def test_the_gap_of_windows_covers_what_they_miss(monkeypatch):
    overrides = SMALL | STORES | {"days": 7}
    exact, _ = planned(monkeypatch, "winter-week", overrides)
    found, summary = planned(monkeypatch, "winter-week", overrides, window_days=2)
    assert found.windows == 3 and summary["violated_steps"] == 0
    assert found.bound <= exact.objective and exact.bound <= found.objective
    assert summary["gap"] < 0.01
    assert any("planned in 3 windows" in note for note in summary["notes"])
