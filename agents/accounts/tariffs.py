"""Which tariff each consumer has, and what a kWh then costs in each step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from feederlab.agents.world.outcomes import World
from feederlab.agents.world.population import KINDS
from feederlab.core.arrays import Bools, Floats, Ints, sum_by
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.streams import stream
from feederlab.core.words import counted
from feederlab.market.tariffs.calendar import prices_by_step
from feederlab.market.tariffs.settings import STANDARD, Period, ScenarioTariff, TariffGroup
from feederlab.market.tariffs.terms import (
    CONTROLLABLE_KW,
    NetworkTerms,
    TariffTerms,
    merged,
    settled,
)

# The time-of-use tariff for those who state none: the night costs this share of the day.
_NIGHT_HOURS, _NIGHT_SHARE = (22.0, 6.0), 2 / 3


class Tariffs:
    """The consumers' tariffs. Consumers with the same terms are one class.

    Attributes:
        terms: Those of each class, and `names` its group.
        class_of: Each consumer's class.
        is_billed: False for a generator, which has no tariff.
        energy: The supply price, (steps, classes); `network` and `export` likewise. Local prices
            stand at the wholesale price here, which is all that is known of them ahead.
        controllable: By kind of device, the owners of those that §14a EnWG covers.
        is_plain: Whether all pay one flat price and get one for export, with no other item.
        notes: What has been assumed.
    """

    def __init__(
        self,
        settings: ScenarioTariff,
        world: World,
        flat: tuple[float, float],
        controllable: Mapping[str, Ints] | None = None,
    ) -> None:
        """Sort the consumers into classes, and work out each class's prices.

        Args:
            settings: The tariffs of the scenario, or of its design.
            world: The consumers, the clock and the wholesale prices.
            flat: The scenario's retail and export price.
            controllable: As the attribute.
        """
        self.settings = settings
        self._world = world
        self.notes: list[Note] = []
        self.is_billed = world.population.kind != KINDS.index("generator")
        self.controllable = controllable or {}
        self.wholesale = world.series.wholesale
        self.publication = world.publication

        self.terms = [settled(merged(settings, None), *flat, "tariff")]
        self.names = [STANDARD]
        self.class_of = np.zeros(len(world.population), dtype=np.intp)
        for number, group in enumerate(settings.groups, start=1):
            terms = settled(merged(settings, group), *flat, "tariff.groups", number)
            self._add_class(group.name or f"group {number}", terms, self._members(group, number))
        self.class_of = self.class_of[world.population.premises]
        self._split_by_controllable()
        self.terms = [self._completed(terms) for terms in self.terms]

        energy, network, export = zip(*map(self._prices, self.terms), strict=True)
        self.energy = np.stack(energy, axis=1)
        self.network = np.stack(network, axis=1)
        self.export = np.stack(export, axis=1)
        self.has_local = any(terms.energy == "local" for terms in self.terms)
        self.has_module_2 = any(terms.network.module == 2 for terms in self.terms)
        standard = self.terms[0]
        plain = TariffTerms("flat", standard.price, "fixed", standard.export_price, NetworkTerms())
        self.is_plain = self.terms == [plain]

    def each(self, by_class: Floats | Sequence[float]) -> Floats | float:
        """Return a figure for each consumer, or the one figure if there is one class."""
        return float(by_class[0]) if len(self.terms) == 1 else np.take(by_class, self.class_of)

    def term(self, read: Callable[[TariffTerms], float]) -> Floats | float:
        """Return one term of each consumer's tariff, such as its VAT, in the form of `each`."""
        return self.each([float(read(terms)) for terms in self.terms])

    def mean_price(self, number: int = 0) -> float:
        """Return the supply price that the homes' base load would pay under a class's tariff."""
        return self._mean(self.energy[:, number])

    def import_prices(self) -> Floats:
        """Return all that a kWh of import costs, VAT included, (steps, classes)."""
        levies, vat = np.array([(terms.levies, terms.vat) for terms in self.terms]).T
        return np.asarray((self.energy + self.network + levies) * (1 + vat))

    def _add_class(self, name: str, terms: TariffTerms, members: Bools | Ints) -> None:
        self.class_of[members] = len(self.terms)
        self.names.append(name)
        self.terms.append(terms)

    def _members(self, group: TariffGroup, number: int) -> Ints:
        """Return those whom the user's register puts in a group, or else draw its share.

        All groups draw in one order, so a larger share keeps the members of a smaller one.
        """
        people = self._world.population
        stated = people.stated_tariff
        if stated is not None and group.name and (is_listed := stated == group.name).any():
            return np.flatnonzero(is_listed)
        fits = people.kind == KINDS.index(group.kind)
        fits[people.regular :] = False
        if group.owning:
            fits &= np.isin(np.arange(len(people)), people.owners(group.owning))
        wanted = round(group.share * int(fits.sum()))
        is_free = fits & (self.class_of == 0)
        if stated is not None:
            is_free &= stated == ""
        order = stream(self._world.seed, "tariff groups").permutation(people.regular)
        members: Ints = order[is_free[order]][:wanted]
        if group.share and (len(members) < wanted or not wanted):
            text = (
                f"Item {number} of tariff.groups has only {counted(len(members), 'consumer')}: "
                "no more are of its kind, own its device and are not in an earlier group."
            )
            self.notes.append(Note.assumed("tariff-group-short", text))
        return members

    def _split_by_controllable(self) -> None:
        """§14a's modules are only for those who have a controllable device."""
        has_none = np.ones(len(self.class_of), dtype=bool)
        for owners in self.controllable.values():
            has_none[owners] = False
        for number, terms in enumerate(list(self.terms)):
            if module := terms.network.module:
                periods = () if module == 3 else terms.network.periods
                plain = replace(terms, network=replace(terms.network, module=0, periods=periods))
                self._add_class(self.names[number], plain, has_none & (self.class_of == number))
                text = (
                    f"§14a module {module} applies to the "
                    f"{counted(int((self.class_of == number).sum()), 'consumer')} with a charger, "
                    f"heat pump or battery above {CONTROLLABLE_KW} kW; others pay network.price."
                )
                self.notes.append(Note.info("tariff-module-members", text))

    def _completed(self, terms: TariffTerms) -> TariffTerms:
        """Fill in a margin or periods at which homes' base load costs what it does at `price`."""
        if terms.energy in ("dynamic", "local") and terms.margin is None:
            margin = round(terms.price - self._mean(self._world.series.wholesale), 6)
            text = (
                f"The {terms.energy} price has a margin of {margin:.4f} {currency()}/kWh, at which "
                f"homes' base load costs the same as at {terms.price:g}; tariff.margin sets "
                "another."
            )
            self.notes.append(Note.assumed("tariff-margin", text))
            return replace(terms, margin=margin)
        if terms.energy == "tou" and not terms.periods:
            night = Period(hours=_NIGHT_HOURS, price=_NIGHT_SHARE)
            relative_prices = prices_by_step(self._world.clock, 1, [night], None)
            day = round(terms.price / self._mean(relative_prices), 6)
            text = (
                f"The time-of-use price is {day * _NIGHT_SHARE:.4f} {currency()}/kWh from 22:00 to "
                f"06:00 and {day:.4f} otherwise, at which homes' base load costs the same as at "
                f"{terms.price:g}; tariff.periods sets others."
            )
            self.notes.append(Note.assumed("tariff-periods", text))
            night = night.model_copy(update={"price": day * _NIGHT_SHARE})
            return replace(terms, price=day, periods=[night])
        return terms

    def _mean(self, prices: Floats) -> float:
        """Return a mean over the run, weighted by the homes' base load if there are homes."""
        people, profiles = self._world.population, self._world.series.load_p
        sizes_kw = people.load_kw * (people.kind == KINDS.index("household"))
        kw = profiles @ sum_by(people.load_profile, sizes_kw, profiles.shape[1])
        return float(np.average(prices, weights=kw if kw.sum() > 0 else None))

    def _prices(self, terms: TariffTerms) -> tuple[Floats, Floats, Floats]:
        """Return a class's prices of supply, of the network and of export, by step."""
        clock = self._world.clock
        wholesale = self._world.series.wholesale
        network = terms.network
        energy = wholesale + (terms.margin or 0.0)
        if terms.energy in ("flat", "tou"):
            periods = terms.periods if terms.energy == "tou" else ()
            energy = prices_by_step(clock, terms.price, periods, terms.holidays)
        fee = prices_by_step(clock, network.price, network.periods, terms.holidays)
        export = (
            wholesale if terms.export == "dynamic" else np.full(clock.steps, terms.export_price)
        )
        return energy, self.settings.network_scale * fee if fee.any() else fee, export
