import pytest

import feederlab


@pytest.fixture(scope="module")
def both():
    return feederlab.compare("vpp-week", "curtail,vpp", overrides={"days": 2})


def test_the_books_close_and_deviations_cost_the_imbalance_price(both):
    result = both.results["vpp"]
    summary, positions = result.summary, result.tables["positions"]
    imbalance = result.tables["ledger"].query("product == 'imbalance'")
    assert imbalance.quantity_kwh.sum() == pytest.approx(
        (positions.metered_kw - positions.bought_kw).sum() / 4
    )
    assert summary["balances"]["vpp"] < 0 and summary["violated_steps"] == 0
    assert summary["system_cost"] < both.results["curtail"].summary["system_cost"]


def test_without_surprises_the_members_do_as_planned():
    sure = {"days": 2, "step_minutes": 60, "households.ev.share": 0}
    sure |= {f"forecast.{name}_mape": 0 for name in ("load", "pv", "wind")}
    result = feederlab.run("vpp-week", overrides=sure)
    assert result.summary["imbalance_kwh"] == pytest.approx(0, abs=1e-3)
    assert result.tables["steps"].battery_kw.abs().max() > 20


def test_the_report_shows_each_resource(both, tmp_path):
    both.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(words in page for words in ("by resource", "Batteries", "Heat pumps", "Generators"))
