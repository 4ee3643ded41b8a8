import numpy as np
import pytest

import feederlab
from feederlab.agents.messages import PriceSignal
from feederlab.designs.hmp.plans import Plans, outlook_for


def slot_by_slot(fleet, steps, bias, prices):
    """Each device draws what its curve says, and carries its state on."""
    plans = {}
    for name, group in fleet.groups.items():
        state, plans[name] = group.state, []
        for slot, step in enumerate(steps):
            envelope = group.envelope(step, state, forecast=slot > 0)
            curves = fleet.curves(step, {name: envelope}, float(bias[slot]))[name]
            plans[name].append(curves.at(prices[slot, fleet.nodes[name]]))
            state = group.after(step, state, plans[name][-1])
    return plans


@pytest.mark.parametrize(
    ("scenario", "more"),
    [
        ("paper-winter", {"days": 3, "warm_up_days": 0, "cool_down_days": 0}),
        ("winter-week", {"days": 1, "households.battery.share": 0.3}),
    ],
)
def test_plans_are_those_of_each_slot_s_curves(scenario, more):
    overrides = {"step_minutes": 60, "households.ev.opt_out_share": 0.2} | more
    model = feederlab.FeederModel(feederlab.load_scenario(scenario, overrides), "flmp")
    rng, outlook = np.random.default_rng(0), None
    for step in range(24):
        model.begin_step()
        steps = range(step, min(step + 6, model.clock.steps))
        bias = rng.uniform(-0.02, 0.02, len(steps))
        outlook = outlook_for(model.fleet, steps, outlook)
        plans = Plans(model.fleet, steps, bias, outlook)
        prices = np.zeros((len(steps), model.world.nodes))
        for first in (0, len(steps) // 2):
            prices = prices.copy()
            prices[first:] = rng.uniform(-0.05, 0.25, prices[first:].shape)
            found = plans.answer(PriceSignal(prices))
            for name, kw in slot_by_slot(model.fleet, steps, bias, prices).items():
                np.testing.assert_allclose(found[name], kw, atol=1e-12)
        model.step()
