import numpy as np
import pytest
from markets import Market, plain_clearing, random_market

from feederlab.designs.hmp.settings import HmpSettings
from feederlab.grid.tree import Tree
from feederlab.market.ac_feedback import FlowLimits
from feederlab.market.curves import BidCurve, Curves, Ramps, SupplyCurves
from feederlab.market.flmp import clear
from feederlab.market.hmp import Negotiation, generation_bias
from feederlab.market.one_node import OneNodeMarket


def negotiate(market, **settings):
    curves, nodes = market.node_curves(), len(market.parent)
    talks = Negotiation(
        lambda prices: curves.at(prices[0])[None],
        np.zeros((1, nodes)),
        np.full((1, nodes), 5.0),
        market.supply,
        market.tree,
        HmpSettings(**settings),
    )
    return talks, talks.settle(market.limits)


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("seed", range(60))
def test_negotiation_finds_the_exact_clearing_without_seeing_a_curve(seed, feasible):
    market = random_market(seed, feasible)
    talks, result = negotiate(market, tolerance=1e-7)
    prices, kw = plain_clearing(market)
    assert talks.agreed
    by_node = np.bincount([node for node, _ in market.agents], kw, len(prices))
    assert result.kw == pytest.approx(by_node, abs=1e-3)


@pytest.fixture
def steep():
    """Demand falls by 2,000 kW per EUR/kWh, and supply rises by only 200."""
    supply = SupplyCurves(np.array([[0.0, 0.5]]), np.array([[0.0, 100.0]]))
    limits = FlowLimits(np.array([-np.inf]), np.array([np.inf]))
    return Market([0], [(0, BidCurve((0.1, 0.15), (100, 0)))], supply, limits)


def test_it_converges_where_plain_iteration_oscillates(steep):
    price, plain = 0.0, []
    for _ in range(50):
        price = np.interp(steep.agents[0][1].at(price), steep.supply.kw[0], steep.supply.prices[0])
        plain.append(price)
    assert abs(plain[-1] - plain[-2]) == 0.5
    talks, result = negotiate(steep)
    assert result.prices[0] == pytest.approx(300 / 2200, abs=1e-5)
    assert talks.rounds <= 12


def test_the_round_limit_leaves_its_residual(steep):
    talks, _ = negotiate(steep, max_rounds=2)
    assert (talks.rounds, talks.agreed) == (2, False)
    assert talks.residual > 0.01


def test_the_generation_factor_spans_k_cents_and_ignores_a_flat_forecast():
    assert generation_bias(np.array([10.0, 30, 50]), 4) == pytest.approx([-0.02, 0, 0.02])
    assert list(generation_bias(np.full(3, 7.0), 4)) == [0, 0, 0]


@pytest.mark.parametrize("points", [1, 2, 4])
def test_one_node_clears_as_a_tree_does(points):
    rng, slots = np.random.default_rng(points), 200
    # Round numbers, with level stretches, so that there are ties.
    prices = rng.integers(1, 4, (slots, points)).cumsum(axis=1) / 20 - 0.2
    supply = SupplyCurves(prices, 10.0 * rng.integers(0, 3, (slots, points)).cumsum(axis=1))
    market, unlimited = OneNodeMarket(supply, 3), FlowLimits(*np.array([[-np.inf], [np.inf]]))
    for count in (3, 1):
        start, width, drop = rng.integers(0, 4, (3, count, slots, 1))
        ramps = map(Ramps, 10.0 * drop, start / 10 - 0.2, (start + width + 1) / 10 - 0.2)
        bids = Curves(10.0 * rng.integers(0, 10, (slots, 1)), tuple(ramps))
        wanted = clear(bids, supply, Tree.star(1, 0), unlimited).prices
        assert market.prices(bids) == pytest.approx(wanted, abs=1e-12)
