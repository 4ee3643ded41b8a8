"""Each design changes one part of every consumer's tariff, and sends no signal."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from feederlab.agents.accounts.billing import NETWORK_KWH
from feederlab.agents.accounts.ledger import CONSUMERS, DSO, STATE
from feederlab.agents.devices.kinds import SHIFTABLE
from feederlab.core.arrays import Floats
from feederlab.core.currency import currency
from feederlab.core.needs import Control, Knowledge
from feederlab.core.notes import Note
from feederlab.designs.tariff_only.settings import CapacitySettings
from feederlab.engine.mechanism import Mechanism, Orders
from feederlab.market.tariffs.settings import NetworkTariff, ScenarioTariff, Tariff
from feederlab.market.tariffs.terms import TariffT, merged, on_wholesale_prices, settled
from feederlab.report import theme
from feederlab.scenarios.schema.scenario import Scenario


class TariffOnly(Mechanism):
    """A tariff that homes plan their devices against."""

    _only_sets_the_tariff: ClassVar[bool] = True
    needs_market = False
    loses_messages = False
    steers = SHIFTABLE
    must_know: ClassVar[tuple[str, ...] | None] = (Knowledge.GRID_STATE, Knowledge.METERS)
    must_control = (Control.TARIFF, Control.SWITCH)

    def summary(self) -> dict[str, Any]:
        return {"notes": list(self._notes())}

    def _notes(self) -> Iterator[Note]:
        scenario = self.model.settings
        if self._only_sets_the_tariff and self.model.billing.tariffs.settings == scenario.tariff:
            yield Note.decisive(
                "tariff-design-adds-nothing",
                "The scenario's tariff is of this kind already, so the design adds nothing to it.",
            )
        if not scenario.tariff.homes_respond:
            yield Note.decisive(
                "homes-do-not-respond", "tariff.homes_respond is off, so the tariff steers nothing."
            )


class DynamicTariff(TariffOnly):
    """Homes pay the wholesale price plus a margin and plan against it; the DSO dims if it must."""

    colour = theme.YELLOW

    @classmethod
    def own_tariff(cls, scenario: Scenario) -> ScenarioTariff:
        # A market's batteries sell at the wholesale price, so for a fair contest these may too.
        return on_wholesale_prices(scenario.tariff, for_export=scenario.households.can_discharge)

    def clear(self, step: int) -> Orders:
        """A home that would have to pay for its export turns its PV down instead."""
        fleet = self.model.fleet
        tariffs = self.model.billing.tariffs
        pays = tariffs.export[step] < [terms.export_fee for terms in tariffs.terms]
        pays &= [terms.export == "dynamic" for terms in tariffs.terms]
        if not ("pv" in fleet.groups and pays.any() and tariffs.settings.homes_respond):
            return Orders()
        kw = fleet.request({}, fleet.envelopes)
        surplus_kw = np.maximum(-fleet.by_consumer(kw), 0.0) * pays[tariffs.class_of]
        return Orders(fleet.move_in_turn(kw, surplus_kw, {"pv": 0 * kw["pv"]}))

    def _notes(self) -> Iterator[Note]:
        yield from super()._notes()
        model = self.model
        is_negative = "pv" in model.fleet.groups and model.world.series.wholesale.min() < 0
        is_fixed = model.billing.tariffs.terms[0].export != "dynamic"
        has_stores = "battery" in model.fleet.groups or "v2g" in model.world.population.marks
        if is_fixed and (is_negative or has_stores):
            yield Note.decisive(
                "export-not-dynamic",
                "Export does not follow the wholesale price, so batteries and PV cannot answer it "
                "as they do in a market. That flatters the markets; set tariff.export: dynamic.",
            )


class StrongRule(DynamicTariff):
    """A dynamic tariff with more to it. Export follows the wholesale price, as in a market."""

    _only_sets_the_tariff = False

    @classmethod
    def own_tariff(cls, scenario: Scenario) -> ScenarioTariff:
        return on_wholesale_prices(scenario.tariff, for_export=True)

    def clear(self, step: int) -> Orders:
        """A home that is even paid for its import turns its PV off."""
        orders = super().clear(step)
        if "pv" not in orders.setpoints:
            return orders
        tariffs = self.model.billing.tariffs
        owners = self.model.fleet.groups["pv"].owner
        is_paid = self._import_prices[step, tariffs.class_of[owners]] < 0
        return Orders({**orders.setpoints, "pv": np.where(is_paid, 0.0, orders.setpoints["pv"])})

    @cached_property
    def _import_prices(self) -> Floats:
        return self.model.billing.tariffs.import_prices()


class CapacityTariff(TariffOnly):
    """Homes pay for their monthly peak and plan against it; the DSO dims if it must."""

    @classmethod
    def own_tariff(cls, scenario: Scenario) -> ScenarioTariff:
        tariff = scenario.tariff
        added = scenario.section(CapacitySettings)

        def changed(given: TariffT) -> TariffT:
            if _charges_peaks(tariff, given):
                return given
            peak = {"peak_price": added.peak_price, "min_peak_kw": added.min_peak_kw}
            network = (given.network or NetworkTariff()).model_copy(update=peak)
            return given.model_copy(update={"network": network})

        groups = [
            changed(group) if group.network or group.preset else group for group in tariff.groups
        ]
        return changed(tariff).model_copy(update={"groups": groups})

    def settle(self, step: int) -> None:
        """As the scored days end, the DSO returns what the added charge has brought it."""
        super().settle(step)
        model = self.model
        tariffs = model.billing.tariffs
        if step != model.scored[-1] or not model.settings.section(CapacitySettings).refund:
            return
        given = model.settings.tariff
        had_one = [_charges_peaks(given, part) for part in (given, *given.groups)]
        # Classes that §14a's modules have split off keep their group's name.
        groups = [tariffs.names.index(name) for name in tariffs.names]
        is_added = ~np.take(had_one, groups)[tariffs.class_of] & tariffs.is_billed
        kwh = model.billing.meters.import_kwh * is_added
        revenue = float(np.sum(model.ledger.bills.get("network peak", 0.0) * is_added))
        if revenue and kwh.any():
            refund = revenue * kwh / kwh.sum()
            vat = refund * tariffs.term(lambda terms: terms.vat)
            model.ledger.book(step, DSO, CONSUMERS, NETWORK_KWH, 0.0, refund)
            model.ledger.book(step, STATE, CONSUMERS, "vat", 0.0, vat)
            note = Note.assumed(
                "peak-charge-refunded",
                f"The peak charge brings the DSO {revenue:,.2f} {currency()}, which it returns as "
                f"{revenue / kwh.sum():.4f} {currency()} for each kWh imported; capacity.refund: "
                "false lets it keep that.",
            )
            model.notes[note] = None


def _charges_peaks(tariff: ScenarioTariff, part: Tariff) -> bool:
    """Whether the scenario's tariff, or one of its groups, has a charge on the peak."""
    complete = merged(tariff, None if part is tariff else part)
    network = settled(complete, 0.0, 0.0, "tariff").network
    return bool(network.peak_price or network.steps)
