import itertools

import numpy as np
import pytest
from pydantic import ValidationError

from feederlab.grid.cuts import StatedNeeds
from feederlab.market.flexdlm.assessment import Risk, Strategy
from feederlab.market.flexdlm.bids import Block, payback_window
from feederlab.market.flexdlm.clearing import Terms, clear
from feederlab.market.flexibility import INCREASE, REDUCE, Resource

HOURS = dict.fromkeys(range(24), 1.0)


def resource(bus, room_kw=1e6, direction=REDUCE):
    return Resource("a", bus, 0, direction, dict.fromkeys(HOURS, room_kw))


@pytest.mark.parametrize(
    ("probability", "costs"), [(0.3, (6.4, 6.3)), (0.5, (9.2, 9.7)), (0.8, (13.4, 14.8))]
)
def test_table_4(probability, costs):
    bids = [Block(resource(1), 0, 200, 0.070, 2.2), Block(resource(2), 0, 200, 0.085, 1.2)]
    need, terms = StatedNeeds({0: 200}, ()), Terms(HOURS, 100, {0: probability})
    assert [clear([bid], need, terms).objective for bid in bids] == pytest.approx(costs)
    (award,) = clear(bids, need, terms).awards
    assert award.block is bids[np.argmin(costs)]


@pytest.mark.parametrize("seed", range(15))
def test_options_equal_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    sizes, prices, fees = rng.uniform(10, 50, 6), rng.uniform(0.05, 0.2, 6), rng.uniform(0, 2, 6)
    need_kw, probability = 0.5 * sizes.sum(), rng.uniform(0.1, 1)
    best = np.inf
    for chosen in itertools.product([False, True], repeat=6):
        left_kw, cost = need_kw, fees[list(chosen)].sum()
        for block in (block for block in np.argsort(prices) if chosen[block]):
            kw = min(left_kw, sizes[block])
            left_kw, cost = left_kw - kw, cost + probability * prices[block] * kw
        best = min(best, cost) if left_kw < 1e-9 else best
    blocks = [Block(resource(n), 0, sizes[n], prices[n], fees[n]) for n in range(6)]
    outcome = clear(blocks, StatedNeeds({0: need_kw}, ()), Terms(HOURS, 100, {0: probability}))
    assert outcome.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(25))
def test_payback_equals_the_best_of_all_whole_schedules(seed):
    """With whole data and full payback this is a flow problem, whose optimum is whole."""
    rng = np.random.default_rng(seed)
    needs, full, lost = {0: int(rng.integers(1, 4)), 1: int(rng.integers(1, 3))}, [2], 5.0
    blocks, plans = [], []
    for bus in range(4):
        period, size, room = int(rng.integers(2)), int(rng.integers(1, 4)), int(rng.integers(1, 3))
        window = tuple(t for t in rng.permutation(4)[:2].tolist() if t != period)
        blocks.append(
            Block(resource(bus, room), period, size, rng.uniform(0.1, 1), None, 1, window)
        )
        paybacks = itertools.product(range(room + 1), repeat=len(window))
        plans.append([payback for payback in paybacks if sum(payback) <= size])
    best = np.inf
    for plan in itertools.product(*plans):
        change, cost = np.zeros(4), 0.0
        for block, payback in zip(blocks, plan, strict=True):
            change[block.period] -= sum(payback)
            change[list(block.window)] += payback
            cost += block.price * sum(payback)
        if (change[full] <= 0).all():
            best = min(best, cost + lost * sum(max(kw + change[t], 0) for t, kw in needs.items()))
    outcome = clear(blocks, StatedNeeds(needs, full), Terms(HOURS, lost))
    assert outcome.objective + lost * sum(s.kw for s in outcome.shortfalls) == pytest.approx(best)


def test_an_increase_is_paid_back_by_a_reduction():
    blocks = [Block(resource(1, direction=INCREASE), 12, 30, 0.1, None, 0.5, (13,))]
    hours = dict.fromkeys(HOURS, 0.25)
    (award,) = clear(blocks, StatedNeeds({12: -20}, [13]), Terms(hours, 100)).awards
    assert (award.kw, award.cost, award.payback_kw[13]) == pytest.approx((20, 0.5, 10))


@pytest.mark.parametrize(
    ("hour", "window"),
    [("next", (3,)), ("window", (1, 3)), ("any", (0, 1, 3, 4)), ("none", ())],
)
def test_the_four_kinds_of_payback_hour(hour, window):
    assert payback_window(hour, 2, range(1, 4), range(5)) == window


@pytest.mark.parametrize(
    ("probability", "actions"),
    [(0.95, ["firm", "option"]), (0.6, ["option", "option"]), (0.1, ["option", "wait"])],
)
def test_table_3(probability, actions):
    assert [Strategy().action(probability, congested) for congested in (True, False)] == actions


def test_table_3_can_be_changed_but_not_crossed():
    assert Strategy(sure_above=0.5, sure=("wait", "firm")).action(0.6, False) == "firm"
    with pytest.raises(ValidationError, match="unlikely_below"):
        Strategy(sure_above=0.3)


def test_options_leave_out_only_the_worst_scenarios():
    risk = Risk(10, 0.4, 0.0, np.array([3.0, 9.0, 1.0, 5.0]), np.zeros(0), np.zeros(0))
    assert risk.to_cover(0.8).tolist() == [True, False, True, False]
    assert risk.to_cover(1.0).all()
    assert not risk.to_cover(0.6).any()
