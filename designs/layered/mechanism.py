"""Three markets on one feeder. Each takes what the earlier ones have committed as given.

1. The VPP dispatches its generators, and calls events through the CSPs.
2. The DSO buys base load on the Flex-DLM, counting on FLMP to hold homes' devices at their least.
3. FLMP steers those devices within the room that is left.

Generators belong to the first and homes' devices to the last. Base load can go to an event or to
the Flex-DLM, but a consumer who is bound to one of them is closed to the other for that time.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from feederlab.agents.devices.base import Devices, Envelope, Powers
from feederlab.agents.devices.load import BaseLoads
from feederlab.core.arrays import Bools
from feederlab.core.errors import NotApplicableError
from feederlab.core.section import Section
from feederlab.designs.demand.incentives import Trigger
from feederlab.designs.flexdlm.mechanism import FlexDlm
from feederlab.designs.flexdlm.settings import FlexDlmSettings
from feederlab.designs.flmp.mechanism import Flmp
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.market.curves import Curves
from feederlab.results.result import Result


class Layered(Mechanism):
    """All together: a VPP's and CSPs' programmes, then the Flex-DLM, then FLMP."""

    signals_every_step = True
    controls = FlexDlm.controls

    def __init__(self, model: AgentModel) -> None:
        super().__init__(model)
        if model.settings.section(FlexDlmSettings).bids == "devices":
            raise NotApplicableError(
                "layered gives homes' devices to FLMP, so the Flex-DLM needs other bids; "
                "set flexdlm.bids to penetration or file, as all-markets does"
            )
        self._flmp = Flmp(model)
        self._programme = programme = Trigger(model)
        self._flex = FlexDlm(model, self._usual)
        # The aggregators buy the energy, as they do for the Flex-DLM.
        programme.vpp.buys_energy, programme.portfolio.homes_are_steered = False, True
        programme.is_bound, self._flex.is_bound = self._sold_to_the_dso, self._in_an_event
        model.fleet.strategy = self._committed_curves
        self._held: Powers = {}

    def day_ahead(self, day: int) -> None:
        self._held = {}
        self._programme.day_ahead(day)
        self._flex.day_ahead(day)

    def clear(self, step: int) -> Orders:
        self._held = dict(self._programme.clear(step).setpoints)
        loads = self.model.fleet.groups["load"]
        assert isinstance(loads, BaseLoads)
        loads.measured = step, self._held.pop("load")
        self._held["load"] = self._flex.clear(step).setpoints["load"]
        orders = self._flmp.clear(step)
        return replace(orders, setpoints={**orders.setpoints, **self._held})

    def settle(self, step: int) -> None:
        self._programme.settle(step)
        self._flex.settle(step)

    def summary(self) -> dict[str, Any]:
        programme, flmp = self._programme.summary(), self._flmp.summary()
        return programme | self._flex.summary() | {"notes": programme["notes"] + flmp["notes"]}

    @staticmethod
    def report(result: Result) -> Iterable[Section]:
        return [*FlexDlm.report(result), *Trigger.report(result)]

    def views(self, recent: Result) -> Iterable[Section]:
        return [*self._flex.views(recent), *self._programme.views(recent)]

    def _usual(self, step: int, envelopes: Mapping[str, Envelope]) -> Powers:
        """Return what the DSO counts on from the other two markets."""
        usual = {n: envelopes[n].least_kw for n in {"ev", "heat_pump"} & set(envelopes)}
        usual |= {"battery": envelopes["battery"].natural_kw} if "battery" in envelopes else {}
        if step == self.model.steps_done and "generator" in self._held:
            usual["generator"] = self._held["generator"]
        return usual

    def _committed_curves(self, step: int, group: Devices, envelope: Envelope) -> Curves | None:
        return Curves(self._held[group.name]) if group.name in self._held else None

    def _sold_to_the_dso(self, steps: range) -> Bools:
        bound = np.zeros(len(self.model.consumers), dtype=bool)
        bound[[leg.resource.index for _, leg in self._flex.commitments.legs(steps)]] = True
        return bound

    def _in_an_event(self, steps: range) -> Bools:
        bound = np.zeros(len(self.model.consumers), dtype=bool)
        for event in self._programme.events[-1:]:
            if steps.start < event.recovered and event.notified < steps.stop:
                bound |= event.asked_kw.any(axis=0)
        return bound
