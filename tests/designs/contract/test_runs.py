import pytest
from commands import feederlab as command

import feederlab


def run(mechanism="contract", **overrides):
    return feederlab.run("contract-month", mechanism, overrides={"days": 7} | overrides)


@pytest.fixture(scope="module")
def week():
    """With base load and heat pumps alone, which deliver what is promised."""
    return run(**{"contract.use_devices": False, "contract.hours": [18, 21]})


def test_conditional_service_is_called_on_some_days_and_relieves_the_grid(week):
    assert set(week.tables["contracts"].service) == {"conditional"}
    assert 0 < week.summary["activations"] < 7
    assert week.summary["dimmed_kwh"] < run("curtail").summary["dimmed_kwh"]
    steps = week.tables["contract_steps"]
    asked = steps[steps.request_kw > 0]
    assert (asked.promised_kw >= asked.request_kw - 1e-6).all()


def test_the_meters_show_the_response_and_its_rebound(week):
    plain = run("none").tables["steps"].set_index("time")
    steered = week.tables["steps"].set_index("time")
    change_kw = (steered.heat_pump_kw + steered.load_kw) - (plain.heat_pump_kw + plain.load_kw)
    # Once the DSO has dimmed a house, its thermostat makes up for that too.
    steps = week.tables["contract_steps"].set_index("time")
    steps = steps[steps.index < steered.index[steered.dimmed_kw > 0][0]]
    steps = steps[steps.promised_kw != 0]
    assert steps.response_kw.any() and steps.rebound_kw.any()
    assert list(change_kw[steps.index]) == pytest.approx(list(steps.rebound_kw - steps.response_kw))


def test_reserve_is_paid_every_day_and_dispatch_by_delivery(week):
    ledger, terms = week.tables["ledger"], week.tables["contracts"]
    paid = ledger[ledger.payer == "dso"].groupby("product").amount.sum()
    assert paid["contract reserve"] == pytest.approx(7 * terms.reserve_pay.sum())
    most = week.summary["activations"] * terms.dispatch_pay.sum()
    assert 0.9 * most < paid["contract dispatch"] <= most + 1e-9
    balances = week.summary["balances"]
    assert all(balances[name] > 0 for name in terms.aggregator)
    assert balances["outside"] == pytest.approx(week.summary["costs"]["upstream_energy"])


def test_each_term_clears_anew_and_a_strong_grid_needs_none():
    assert run(**{"days": 4, "contract.term_days": 2}).tables["contracts"].time.nunique() == 2
    strong = ["--set", "days=1", "--set", "grid.max_loading_percent=300"]
    assert "None cleared" in command("run", "contract-month", *strong).out


def test_cars_that_are_missing_on_a_day_are_not_paid_for():
    result = run(**{"days": 3, "aggregators.count": 1, "households.ev.share": 0.7})
    terms, ledger = result.tables["contracts"].iloc[0], result.tables["ledger"]
    paid = ledger[(ledger.payer == "dso") & (ledger["product"] == "contract dispatch")].amount.sum()
    steps = result.tables["contract_steps"]
    assert (steps.response_kw <= steps.promised_kw + 1e-6).all()
    assert (steps.response_kw < steps.promised_kw - 1).any()
    assert paid == pytest.approx(
        terms.dispatch_pay * result.summary["response_kwh"] / terms.response_kwh
    )
