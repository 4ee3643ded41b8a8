"""A day that is quick to run, and in which every design has something to do."""

import feederlab

SMALL = {
    "days": 1,
    "step_minutes": 60,
    "households": {"count": 30, "heat_pump": {"share": 0.3}, "battery": {"share": 0.2}},
    "grid": {"ratings": [{"trafo": 0, "kva": 85}]},
    "bidding": {"ev": [0.1, 0.4]},
    "flexdlm": {"bids": "penetration", "penetration": 0.5, "scenarios": 30, "via_pyomo": False},
    "contract": {"request_kw": 1.0, "activate_above": 0.0, "load_price": 0.05},
    "rhc": {"horizon_hours": 4},
    "demand_response": {
        "faults": [{"day": 1, "hour": 12, "hours": 1}],
        "programme": {"min_kw": 0.1},
        "trigger": {"min_kw": 0.1, "contract_kw": 1},
        "bids": {"reserve_kw": 1},
    },
}


def village(mechanism, overrides=None, **more):
    """Return its model, not yet run."""
    scenario = feederlab.load_scenario("winter-week", SMALL | (overrides or {}))
    return feederlab.FeederModel(scenario, mechanism, **more)


def figures(result):
    """Return a summary without its time."""
    return {key: value for key, value in result.summary.items() if key != "simulate_s"}
