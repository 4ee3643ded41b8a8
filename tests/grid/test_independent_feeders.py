import numpy as np
import pandapower as pp
import pytest

from feederlab.grid.limits import Limits
from feederlab.grid.network import from_pandapower
from feederlab.grid.powerflow import PowerFlow
from feederlab.market import curtailment


@pytest.fixture(scope="module")
def limits():
    """Three chains of 180 buses, each on a transformer of its own."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, source := pp.create_bus(net, 20))
    for mva in (0.1, 0.16, 0.25):
        buses = pp.create_buses(net, 180, 0.4)
        pp.create_transformer_from_parameters(net, source, buses[0], mva, 20, 0.4, 1, 4, 0.3, 0.3)
        pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 0.002, 0.2, 0.08, 0, 0.3)
    return Limits(PowerFlow(from_pandapower(net)), 100, 0.9, 1.1)


def test_slopes_that_share_a_solve_equal_finite_differences(limits):
    kw, kvar = np.random.default_rng(1).random((2, limits.network.nodes)) * [[1], [0.2]]
    flow = limits.solver.solve(kw, kvar)
    assert limits.solver.iteration(None).circuit.feeders.max() == 2
    rows = np.array([3, 90, 200, 400, 450, limits.branches - 1, limits.branches + 170])
    slopes = limits.slopes(flow, rows).real
    for node in (100, 300, 500):
        more = kw + 0.01 * (np.arange(len(kw)) == node)
        change = limits.excess(limits.solver.solve(more, kvar))[rows] - limits.excess(flow)[rows]
        assert slopes[:, node] == pytest.approx(change / 0.01, abs=1e-3)


def test_feeders_are_dimmed_apart_as_they_are_together(limits, monkeypatch):
    kw = np.random.default_rng(2).random((3, limits.network.nodes)) * [[3], [0], [0.3]]
    apart = curtailment.dim(limits, kw, 0 * kw[0], True)
    monkeypatch.setattr(curtailment, "_MANY_NODES", 10**6)
    assert apart.cut.any() and limits.excess(apart.flow).max() <= 0
    assert apart.cut == pytest.approx(curtailment.dim(limits, kw, 0 * kw[0], True).cut, abs=1e-9)
