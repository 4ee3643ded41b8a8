"""Flex-DLM, day after day (figures 7 and 8 of the paper)."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from feederlab.agents.channel import Message
from feederlab.agents.dso import Event
from feederlab.agents.strategies.arrivals import ExpectedArrivals
from feederlab.agents.strategies.commitments import Commitments, Leg, Usual
from feederlab.core.arrays import Bools, Floats
from feederlab.core.errors import NotApplicableError
from feederlab.core.section import Section
from feederlab.designs.flexdlm import report
from feederlab.designs.flexdlm.bidding import Call, FlexBidding
from feederlab.designs.flexdlm.books import FIRM, OPTION, REAL_TIME, Books
from feederlab.designs.flexdlm.forecast import Schedule
from feederlab.designs.flexdlm.settings import FlexDlmSettings
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.grid.cuts import AcCheck, solve_or_back_off
from feederlab.grid.limits import Violation
from feederlab.market.flexdlm.assessment import Risk, assess
from feederlab.market.flexdlm.bids import Block
from feederlab.market.flexdlm.clearing import Outcome, Terms, clear
from feederlab.market.flexibility import INCREASE, REDUCE
from feederlab.report import theme
from feederlab.results.result import Result

# Where payback may cross midnight, it may reach this far into the next day.
_NEXT_DAY_HOURS = 12
# Period, size, price, fee, coefficient, and the two ends of the window.
_BLOCK_NUMBERS = 7


class FlexDlm(Mechanism):
    """The DSO buys flexibility a day ahead, as options and in real time, with payback."""

    colour = theme.PINK
    controls: ClassVar[Mapping[str, str]] = {
        "flexdlm.strategy.sure_above": "Buy firm above this congestion probability",
        "flexdlm.strategy.unlikely_below": "Congestion is unlikely below this probability",
    }

    def __init__(self, model: AgentModel, usual: Usual | None = None) -> None:
        """`usual` is given where another market holds chargers at their even rate."""
        super().__init__(model)
        self.settings = settings = model.settings.section(FlexDlmSettings)
        self.limits, clock = model.grid.limits, model.clock
        if not self.limits.branches:
            raise NotApplicableError(
                "flexdlm relieves a grid, and this scenario has none; set grid"
            )
        minutes = settings.product_minutes or clock.step_minutes
        self._period_steps, self._period_hours = minutes // clock.step_minutes, minutes / 60
        if minutes % clock.step_minutes or (clock.day_starts % self._period_steps).any():
            raise NotApplicableError(
                f"flexdlm.product_minutes is {minutes}, but a product must be a whole number of "
                f"{clock.step_minutes}-minute steps, and a day a whole number of products"
            )
        self.commitments = Commitments(model.fleet, usual)
        self._arrivals = ExpectedArrivals(
            model.world, model.settings.households.ev, evenly=bool(usual)
        )
        self._bidding = FlexBidding(
            model.world, model.fleet, model.aggregators, self.commitments, settings
        )
        # Marks the consumers whom another market has claimed for some steps.
        self.is_bound: Callable[[range], Bools] | None = None
        self._books = Books(model)
        # By period and resource: the kW reserved and not yet called, and their price.
        self._options: dict[int, dict[object, tuple[float, float]]] = defaultdict(dict)
        model.recorder.add_table(
            "congestion",
            ["probability", "thermal_probability", "voltage_probability", "in_schedule", "action"],
        )
        model.recorder.add_table("shortfalls", ["stage", "element", "missing_kw"])

    def day_ahead(self, day: int) -> None:
        """Buy the energy, assess the day, then buy firm flexibility and reserve options."""
        model, steps = self.model, self.model.clock.day_steps(day)
        schedule = self._schedule(steps.start, measured=False)
        self._books.buy_wholesale(steps, schedule.by_aggregator(len(steps)))
        for aggregator in model.aggregators:
            model.channel.count(Message.PROFILE, 1, aggregator.nodes_served * len(steps))
        periods = list(self._periods(steps))
        batches = schedule.scenarios(day, self.settings.scenarios)
        risks = dict(zip(periods, assess(self.limits, batches, self._period_steps), strict=True))
        congested = (
            self._worst_excess(*schedule.case(steps)).reshape(len(periods), -1).max(axis=1) > 0
        )
        chosen = defaultdict(list)
        for (period, risk), in_schedule in zip(risks.items(), congested.tolist(), strict=True):
            action = self.settings.strategy.action(risk.probability, in_schedule)
            chosen[action].append(period)
            model.recorder.add_row(
                "congestion",
                period * self._period_steps,
                probability=risk.probability,
                thermal_probability=risk.thermal,
                voltage_probability=risk.voltage,
                in_schedule=in_schedule,
                action=action,
            )
        firm = schedule
        if chosen["firm"]:
            self._buy(FIRM, schedule, chosen["firm"])
            firm = self._schedule(steps.start, measured=False)
        for period in chosen["option"]:
            self._reserve(period, risks[period], schedule, firm)

    def clear(self, step: int) -> Orders:
        """If the measured load congests the grid, call options and then the real-time market."""
        period = step // self._period_steps
        setpoints = self.commitments.setpoints(step)
        for product in (OPTION, REAL_TIME) if self._options.get(period) else (REAL_TIME,):
            fleet = self.model.fleet
            p_kw = fleet.by_node(fleet.request(setpoints, fleet.envelopes))
            if self._worst_excess(p_kw[None], self.model.grid.q_kvar[None])[0] <= 0:
                break
            self._buy(product, self._schedule(step, measured=True), [period])
            setpoints = self.commitments.setpoints(step)
        return Orders(setpoints)

    def settle(self, step: int) -> None:
        validated = self.model.validated
        # Firm load that the DSO sheds is lost load, not flexibility that failed.
        legs = self.commitments.settle(step, validated.kw | {"load": validated.requested["load"]})
        self._books.settle(step, legs, self.commitments.baseline_kw)

    def summary(self) -> dict[str, Any]:
        return self._books.summary()

    @classmethod
    def report(cls, result: Result) -> Iterable[Section]:
        return report.sections(result)

    def views(self, recent: Result) -> Iterable[Section]:
        return report.sections(recent)

    def _schedule(self, step: int, measured: bool) -> Schedule:
        """Return the schedule from a step to the last that can take payback."""
        clock = self.model.clock
        end = clock.day_steps(clock.day_of(step)).stop
        if self.settings.payback_across_midnight:
            end = min(end + round(_NEXT_DAY_HOURS / clock.step_hours), clock.steps)
        outlook = self.commitments.outlook(range(step, end), measured)
        return Schedule(self.model, outlook, self._arrivals, measured)

    def _periods(self, steps: range) -> dict[int, range]:
        """Split steps by period. The first may be what is left of one."""
        size = self._period_steps
        return {
            period: range(max(period * size, steps.start), (period + 1) * size)
            for period in range(steps.start // size, steps.stop // size)
        }

    def _worst_excess(self, p_kw: Floats, q_kvar: Floats) -> Floats:
        flow = solve_or_back_off(self.limits, p_kw, q_kvar)
        return np.asarray(self.limits.excess(flow).max(axis=1))

    def _call(self, schedule: Schedule, periods: Sequence[int], check: AcCheck) -> list[Block]:
        """Ask the aggregators for bids in the directions that would help."""
        broken = [cut for cut in check.cuts(None) if cut.soft and cut.room_kw < 0]
        directions = sorted({REDUCE if cut.weights.sum() > 0 else INCREASE for cut in broken})
        steps = self._periods(schedule.outlook.steps)
        call = Call(periods, directions, steps, self._period_hours, schedule.outlook)
        blocks = self._bidding.blocks(call)
        if self.is_bound:
            bound = {period: self.is_bound(own) for period, own in steps.items()}
            blocks = [
                replace(
                    own, window=tuple(t for t in own.window if not bound[t][own.resource.index])
                )
                for own in blocks
                if not bound[own.period][own.resource.index]
            ]
        aggregators, channel = len(self.model.aggregators), self.model.channel
        channel.count(Message.CALL, aggregators, aggregators * (len(periods) + 1))
        channel.count(Message.OFFER, aggregators, _BLOCK_NUMBERS * len(blocks))
        return blocks

    def _buy(self, product: str, schedule: Schedule, periods: Sequence[int]) -> None:
        """Clear firm flexibility, options or real-time bids, and commit the devices."""
        model, settings = self.model, self.settings
        steps = self._periods(schedule.outlook.steps)
        cases = {period: schedule.case(own) for period, own in steps.items()}
        if product != FIRM:
            # The load just measured is the best guess for the rest of its period.
            cases[periods[0]] = schedule.case(steps[periods[0]][:1])
        check = AcCheck(self.limits, cases, periods)
        blocks = self._call(schedule, periods, check)
        markup = 1 + settings.real_time_markup * (product == REAL_TIME)
        if product == OPTION:
            blocks = self._reserved(blocks, self._options[periods[0]])
        elif product == REAL_TIME:
            blocks = [replace(block, price=markup * block.price) for block in blocks]
        loading = check.base_loading_percent()
        terms = Terms(
            hours={period: len(own) * model.clock.step_hours for period, own in steps.items()},
            shortfall_price=model.settings.prices.lost_load
            if product == REAL_TIME
            else settings.max_price,
            crowding={period: value / max(loading.values()) for period, value in loading.items()},
            via_pyomo=settings.via_pyomo,
        )
        outcome = clear(blocks, check, terms)
        self._report(outcome, product, steps)
        for award in outcome.awards:
            block, resource = award.block, award.block.resource
            number = self._books.open(award, product, steps[block.period], block.price / markup)
            self.commitments.add(steps[block.period], Leg(number, resource, award.kw, False))
            for period, kw in award.payback_kw.items():
                self.commitments.add(steps[period], Leg(number, resource, kw, True))
            if product == OPTION:
                reserved_kw, price = self._options[block.period][resource.key]
                self._options[block.period][resource.key] = reserved_kw - award.kw, price

    @staticmethod
    def _reserved(blocks: list[Block], options: dict[object, tuple[float, float]]) -> list[Block]:
        """Return the part of today's bids that is reserved: options that can still be honoured."""
        return [
            replace(block, size_kw=min(block.size_kw, option[0]), price=option[1])
            for block in blocks
            if (option := options.get(block.resource.key))
        ]

    def _reserve(self, period: int, risk: Risk, assessed: Schedule, firm: Schedule) -> None:
        """Reserve enough to cover the chosen share of a period's scenarios."""
        settings, steps = self.settings, self._periods(firm.outlook.steps)
        covered = risk.to_cover(settings.option_quantile)
        if not covered.any():
            return
        # The scenarios were drawn before firm flexibility put its payback into the day.
        payback_kw = firm.case(steps[period])[0] - assessed.case(steps[period])[0]
        p_kw, q_kvar = risk.p_kw[covered] + payback_kw, risk.q_kvar[covered]
        nodes = p_kw.shape[-1]
        cases = {period: (p_kw.reshape(-1, nodes), q_kvar.reshape(-1, nodes))}
        check = AcCheck(self.limits, cases, [period])
        # A block that could not pay back afterwards could never be called.
        blocks = [
            block
            for block in self._call(firm, [period], check)
            if not block.coefficient or max(block.window, default=period) > period
        ]
        hours, probabilities = {period: self._period_hours}, {period: risk.probability}
        terms = Terms(
            hours, settings.max_price, probabilities, {}, settings.option_gap, settings.via_pyomo
        )
        outcome = clear(blocks, check, terms)
        self._report(outcome, "option", steps)
        for award in outcome.awards:
            self._options[period][award.block.resource.key] = award.kw, award.block.price
            self._books.reserve(award, steps[period])

    def _report(self, outcome: Outcome, stage: str, steps: dict[int, range]) -> None:
        """Tell aggregators and consumers their awards, and record what is missing."""
        model = self.model
        numbers = sum(2 + 2 * len(award.payback_kw) for award in outcome.awards)
        model.channel.count(
            Message.AWARD, len(model.aggregators) + len(outcome.awards), 2 * numbers
        )
        for period, element, kw in outcome.shortfalls if stage != OPTION else ():
            step = steps[period].start
            model.recorder.add_row("shortfalls", step, stage=stage, element=element, missing_kw=kw)
            if stage == REAL_TIME:
                detail = f"{kw:.1f} kW of flexibility is missing"
                model.recorder.log(step, Event.LIMIT_UNMET, Violation(element, detail))
