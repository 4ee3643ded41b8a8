from itertools import pairwise

import numpy as np
import pytest
from markets import Market, plain_clearing, random_market
from scipy.optimize import minimize

from feederlab.agents.supplier import UpstreamSettings, paper_supply
from feederlab.core.errors import InputError
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.curves import BidCurve, SupplyCurves
from feederlab.market.flmp import clear


def cleared(market):
    return clear(market.node_curves(), market.supply, market.tree, market.limits)


def one_branch(curve, wholesale, limit_kw):
    supply = SupplyCurves(np.array([[wholesale]]), np.zeros((1, 1)))
    limits = FlowLimits(np.array([-np.inf, -limit_kw]), np.array([np.inf, limit_kw]))
    return cleared(Market([0, 0], [(1, curve)], supply, limits))


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_arrays_equal_one_agent_at_a_time(seed, feasible):
    market = random_market(seed, feasible)
    prices, kw = plain_clearing(market)
    result = cleared(market)
    assert result.prices == pytest.approx(prices, abs=1e-7)
    by_node = np.bincount([node for node, _ in market.agents], kw, len(prices))
    assert result.kw == pytest.approx(by_node, abs=1e-6)


@pytest.mark.parametrize("seed", range(200))
def test_optimality_conditions_hold(seed):
    market = random_market(seed)
    result = cleared(market)
    prices, limits = result.prices, market.limits
    for node in range(len(prices)):
        # Stationarity: each agent is on its own curve at its node's price.
        on_curves = sum(curve.at(prices[node]) for at, curve in market.agents if at == node)
        assert result.kw[node] == pytest.approx(on_curves, abs=1e-9)
        flow, rent = result.kw[market.below(node)].sum(), prices[node] - prices[market.parent[node]]
        assert limits.min_kw[node] - 1e-7 <= flow <= limits.max_kw[node] + 1e-7
        if abs(rent) > 1e-12:
            # Complementary slackness, with the multiplier's sign.
            assert flow == pytest.approx((limits.max_kw if rent > 0 else limits.min_kw)[node])
    offered, kw = market.supply.prices[0], market.supply.kw[0]
    shortage = result.kw.sum() - np.interp(prices[0], offered, kw)
    assert shortage <= 1e-7 or prices[0] == offered[-1]
    assert shortage >= -1e-7 or prices[0] == offered[0]


def test_the_random_markets_bind_in_both_directions():
    rents = []
    for seed in range(200):
        market = random_market(seed)
        prices = cleared(market).prices
        rents += list(prices - prices[market.parent])
    assert (np.array(rents) > 0.01).sum() > 30
    assert (np.array(rents) < -0.01).sum() > 30


@pytest.mark.parametrize("seed", range(25))
def test_dispatch_solves_the_welfare_qp(seed):
    market = random_market(seed)
    market.supply = SupplyCurves(np.array([[0.12]]), np.zeros((1, 1)))
    # A variable is how much of one stretch of a curve is taken; its value falls as it fills.
    node, size, dear, cheap = np.array(
        [
            (at, high - low, end, start)
            for at, curve in market.agents
            for (start, high), (end, low) in pairwise(zip(curve.prices, curve.kw, strict=True))
        ]
    ).T
    nodes = len(market.parent)
    at_node = (node == np.arange(nodes)[:, None]).astype(float)
    least = np.bincount(
        [at for at, _ in market.agents], [c.kw[-1] for _, c in market.agents], nodes
    )
    path = np.array([np.isin(np.arange(nodes), market.below(n)) for n in range(1, nodes)], float)
    rows = np.vstack([-path, path])
    room = np.concatenate([market.limits.max_kw[1:], -market.limits.min_kw[1:]]) + rows @ least
    curvature = (dear - cheap) / size
    solved = minimize(
        lambda x: ((0.12 - dear) * x + curvature * x**2 / 2).sum(),
        np.zeros(len(size)),
        jac=lambda x: 0.12 - dear + curvature * x,
        bounds=[(0, most) for most in size],
        constraints={"type": "ineq", "fun": lambda x: room + rows @ at_node @ x},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert cleared(market).kw == pytest.approx(least + at_node @ solved.x, abs=1e-3)


def test_a_tie_goes_to_the_price_nearest_the_parents():
    # The limit of 4 kW is met at every price from 0.2 to 0.4, and in reverse from -0.4 to -0.2.
    load = BidCurve((0.1, 0.2, 0.4, 0.5), (8, 4, 4, 0))
    plant = BidCurve((-0.5, -0.4, -0.2, -0.1), (0, -4, -4, -8))
    assert one_branch(load, 0.0, 4).prices[1] == pytest.approx(0.2)
    assert one_branch(load, 0.3, 4).prices[1] == pytest.approx(0.3)
    assert one_branch(plant, 0.0, 4).prices[1] == pytest.approx(-0.2)


def test_a_limit_that_bids_cannot_meet_gives_the_cap_or_the_floor():
    assert one_branch(BidCurve((0, 0.2), (11, 6)), 0.1, 4).prices[1] == 1
    assert one_branch(BidCurve((0, 0.2), (-6, -9)), 0.1, 4).prices[1] == -1


@pytest.mark.parametrize(("load_kw", "price"), [(140, 0.0675), (25, -0.05), (450, 0.3), (451, 1)])
def test_the_papers_supply_curve(load_kw, price):
    """Wind of 50 kW and 200 households; 140 kW is the paper's worked example."""
    supply = paper_supply(np.array([50.0]), 200, UpstreamSettings())
    limits = FlowLimits(np.array([-np.inf]), np.array([np.inf]))
    market = Market([0], [(0, BidCurve((0.0,), (load_kw,)))], supply, limits)
    assert cleared(market).prices[0] == pytest.approx(price)


@pytest.mark.parametrize(
    ("prices", "kw", "words"),
    [
        ((0.1, 0.1), (2, 1), "rise strictly"),
        ((0.1, 0.2), (1, 2), "must not rise"),
        ((0.1, 30), (2, 1), "EUR/kWh"),
        ((0.1, float("nan")), (2, 1), "EUR/kWh"),
        ((0.1,), (2, 1), "one kw for each"),
    ],
)
def test_a_malformed_curve_is_refused(prices, kw, words):
    with pytest.raises(InputError, match=words):
        BidCurve(prices, kw)
