"""How much reduction the DSO expects to need, or how much room it expects to have."""

import numpy as np

from feederlab.agents.strategies.arrivals import SAMPLES, ExpectedArrivals
from feederlab.agents.strategies.commitments import Outlook
from feederlab.core.arrays import Floats, sum_by
from feederlab.engine.agent_model import AgentModel
from feederlab.grid.cuts import solve_or_back_off

_PROBE = 0.05
# Stands for the room of a grid that no load brings near a limit.
_AMPLE_KW = 1e9


def needs_kw(
    model: AgentModel, arrivals: ExpectedArrivals, outlook: Outlook, window: range
) -> Floats:
    """Return the need in some steps of a day, (steps, imagined runs of EVs); negative is room."""
    world, limits, steps = model.world, model.grid.limits, np.array(window)
    known_kw = sum(
        sum_by(model.fleet.nodes[kind], kw[steps - outlook.steps.start], world.nodes)
        for kind, kw in outlook.baseline_kw.items()
    )
    since = max(world.clock.day_starts[world.clock.day_of(window.start)], outlook.steps.start)
    coming_kw = arrivals.kw(range(since, window.stop))[steps - since]
    nodes = world.population.node[world.population.ev_owner]
    p_kw = np.concatenate([sum_by(nodes, kw, world.nodes) for kw in coming_kw])
    p_kw += np.repeat(known_kw, SAMPLES, axis=0)
    q_kvar = np.repeat([world.node_load_kvar(step, True) for step in window], SAMPLES, axis=0)
    # A change is taken to spread as the load does; a small one shows what it achieves.
    cut_kw = _PROBE * np.maximum(p_kw, 0.0)
    excess, after = (
        np.maximum(limits.excess(solve_or_back_off(limits, kw, q_kvar)), -100.0)
        for kw in (p_kw, p_kw - cut_kw)
    )
    kw = excess / np.maximum(excess - after, 1e-9) * cut_kw.sum(axis=1, keepdims=True)
    worst_kw: Floats = np.where(excess - after > 1e-9, kw, -_AMPLE_KW).max(axis=1)
    return worst_kw.reshape(-1, SAMPLES)
