"""Decides who is connected where, and who owns which devices."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feederlab.agents.world.population import KINDS, Population
from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.errors import InputError
from feederlab.core.resources import Generator
from feederlab.core.streams import stream
from feederlab.grid.network import Network
from feederlab.grid.wiring import PHASES
from feederlab.readers.grids.roles import Role
from feederlab.scenarios.homes.equipment import Equipment, counted_homes, decides
from feederlab.scenarios.homes.phasing import on_phases, with_inverters, with_load_laws
from feederlab.scenarios.network.buses import place_buses
from feederlab.scenarios.network.connections import new_homes
from feederlab.scenarios.network.grids import Feeder, load_feeder
from feederlab.scenarios.network.stated_phases import SHARES
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.series.profiles import PV_PROFILES

# What a home adds to the peak of many, in kW of a profile's factor: its host load gives that up.
_HOME_SHARE_KW = 1.0
# A larger connection is more than an ordinary home, so further homes there are not its copies.
_LARGEST_COPIED_KW = 6.0
_HOME, _COMMERCE, _PLANT = (KINDS.index(kind) for kind in ("household", "commercial", "generator"))
# What is known of only some homes; see `base_loads.py`.
_MORE = ("place", "surplus_kw", "yearly_kwh", "grid_row", "law")
_CHARGERS = (Role.CHARGER, Role.WORK_CHARGER)


def placed_loads(scenario: Scenario, loads: pd.DataFrame, least_homes: int) -> pd.DataFrame:
    """Return the feeder's loads with the scenario's homes, the homes first.

    Homes go where `households.places` says, or else to the grid's home connections. Further homes
    go to its residential areas, or else in turn to those connections again. A grid with neither
    gets them at its other loads. Areas and other loads get homes in proportion to their size.
    """
    households = scenario.households
    at_home = loads.kind == "household"
    homes = loads[at_home]
    others = loads[~at_home].copy()
    if households.places:
        return pd.concat([_registered(scenario), others])
    roles = others.reindex(columns=["role"]).role
    usual = len(homes) + int(others.reindex(columns=["homes"]).homes.sum())
    count = households.count or usual or least_homes
    if count <= len(homes) or (len(homes) and not (roles == Role.AREA).any()):
        return pd.concat([_in_turn(homes, count), others])
    for may_host in (roles == Role.AREA, roles == Role.OTHER, np.ones(len(others), dtype=bool)):
        if (sizes_kw := others.kw * may_host).sum():
            break
    else:
        raise InputError(
            "the grid has no loads to place homes at; set households.places",
            field="grid.source",
            file=scenario.grid.file,
            cures=("households.places",),
        )
    shares = (sizes_kw.cumsum() / sizes_kw.sum()).to_numpy()
    more = count - len(homes)
    hosts = shares.searchsorted((np.arange(more) + 0.5) / more)
    taken_kw = _HOME_SHARE_KW * np.bincount(hosts, minlength=len(others))
    kept = np.maximum(1 - taken_kw / np.maximum(others.kw.to_numpy(), 1e-9), 0)
    others[["kw", "kvar"]] *= kept[:, None]
    added = new_homes(others.bus.to_numpy()[hosts])
    return pd.concat([homes, added, others] if len(homes) else [added, others])


def _registered(scenario: Scenario) -> pd.DataFrame:
    """Return the homes of `households.places`, each with its row there as its `place`."""
    households = scenario.households
    place = np.arange(len(households.places)).repeat([row.count for row in households.places])
    network = load_feeder(scenario.grid).network
    homes = new_homes(place_buses(households.places, network)[place])
    if any(phases := households.place_phases()):
        shares = [
            [(letter in letters) / len(letters) if letters else 0.0 for letter in PHASES]
            for letters in phases
        ]
        homes[SHARES] = _where_possible(np.array(shares)[place], network, homes.bus.to_numpy())
    return homes.assign(place=place)


def _where_possible(shares: Floats, network: Network, buses: Ints) -> Floats:
    """Return the SHARES of homes on some phases. Without a neutral, b and bc mean b-c."""
    wiring = network.wired
    if not wiring.has_pairs:
        return np.hstack([shares, 0 * shares])
    junction = network.nodes_of(buses)
    has_pair = wiring.conductors[junction, len(PHASES) :] >= 0
    is_alone = shares.max(axis=1, keepdims=True) == 1
    spans = (shares > 0) & (is_alone | (np.roll(shares, -1, axis=1) > 0))
    between = spans * has_pair * wiring.lacks_neutral[junction, None]
    # On a 120/240 V service, a register's phase is that of its transformer.
    is_usual = (wiring.is_split | wiring.lacks_neutral)[junction, None]
    return np.hstack([shares * ~is_usual, between / np.maximum(between.sum(axis=1), 1e-9)[:, None]])


def kept_pv(scenario: Scenario, feeder: Feeder, loads: pd.DataFrame) -> pd.DataFrame:
    """Return the grid's PV systems, without those of homes whose PV a register states."""
    return feeder.pv[~(_at_homes(feeder.pv, feeder, loads) & decides(scenario, "pv"))]


def _at_homes(devices: pd.DataFrame, feeder: Feeder, loads: pd.DataFrame) -> pd.Series:
    """Mark the devices at a bus where the grid or the scenario has a home."""
    return devices.bus.isin(
        np.concatenate([table.bus[table.kind == "household"] for table in (feeder.loads, loads)])
    )


def _in_turn(homes: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return `count` homes at the home connections."""
    dealt = homes.iloc[np.arange(count) % max(len(homes), 1)]
    is_new = (np.arange(count) >= len(homes)) & (dealt.kw.to_numpy() > _LARGEST_COPIED_KW)
    if not is_new.any() or "role" not in homes:
        return dealt
    return pd.concat([dealt[~is_new], new_homes(dealt.bus.to_numpy()[is_new])])


def kept_devices(scenario: Scenario, feeder: Feeder, loads: pd.DataFrame) -> Bools:
    """Mark the devices of the grid's source that a scenario keeps, given its `placed_loads`.

    Chargers and heat pumps go with the loads that a scenario replaces or leaves out, and a home's
    battery gives way to a register's.
    """
    devices = feeder.devices
    is_replaced = bool(scenario.consumers or scenario.households.places)
    is_gone = devices.bus.isin(feeder.loads.bus) & ~devices.bus.isin(loads.bus) | is_replaced
    is_gone |= devices.role.isin(_CHARGERS) & (scenario.data.sessions is not None)
    is_listed = _at_homes(devices, feeder, loads) & decides(scenario, "battery")
    return np.asarray(np.where(devices.role == Role.BATTERY, ~is_listed, ~is_gone))


def _groups(feeder: Feeder) -> dict[str, pd.DataFrame]:
    """Return the grid's own devices by kind."""
    roles = {"ev": _CHARGERS, "heat_pump": (Role.HEAT_PUMP,), "battery": (Role.BATTERY,)}
    devices = feeder.devices
    return {"pv": feeder.pv} | {
        kind: devices[devices.role.isin(kind_roles)] for kind, kind_roles in roles.items()
    }


def _consumers(scenario: Scenario, feeder: Feeder, profiles: list[str]) -> pd.DataFrame:
    """Return a row for each consumer, with kind and profile as numbers."""
    shares = [phase for phase in SHARES if phase in feeder.loads]
    table = feeder.loads.reindex(columns=["bus", "kw", "kvar", *shares, *_MORE]).assign(
        row=feeder.loads.row.fillna(-1) if "row" in feeder.loads else -1,
        kind=pd.Categorical(feeder.loads.kind, KINDS).codes,
        profile=pd.Categorical(feeder.loads.profile, profiles).codes,
    )

    def with_meters(buses: Ints | list[int], kind: int, row: Ints | int = -1) -> pd.DataFrame:
        new = {"bus": buses, "row": row, "kind": kind, "profile": 0, "kw": 0.0, "kvar": 0.0}
        return pd.concat([table, pd.DataFrame(new)]) if len(buses) else table

    # A consumer has one device of a kind at most. One without a consumer gets a meter of its own.
    for kind, devices in _groups(feeder).items():
        if len(devices):
            spare = devices.bus.value_counts().sub(table.bus.value_counts(), fill_value=0)
            spare = spare[spare > 0].sort_index()
            buses = np.repeat(spare.index.to_numpy(dtype=np.intp), spare.to_numpy(dtype=np.intp))
            table = with_meters(buses, _PLANT if kind in ("pv", "battery") else _COMMERCE)
    listed = [*(generator.bus for generator in scenario.generators), *feeder.plants.bus]
    table = with_meters(listed, _PLANT, np.arange(len(listed)))
    if table.empty:
        raise InputError(
            "the grid has no loads; list some under consumers",
            field="grid.source",
            file=scenario.grid.file,
            cures=("consumers",),
        )
    if scenario.grid.source == "none":
        table = table.assign(bus=0)
    table = table.assign(place=table.place.fillna(-1).astype(np.intp))
    # Aggregators take consumers in blocks. This fixed shuffle spreads each block over the grid.
    return table.iloc[stream(0, "consumer order").permutation(len(table))]


def _grid_names(feeder: Feeder, consumers: pd.DataFrame) -> NDArray[np.str_] | None:
    """Return what the grid calls each consumer. A further home at a connection has no name."""
    if not any(feeder.load_names):
        return None
    rows = consumers.grid_row.mask(consumers.grid_row.duplicated()).fillna(-1)
    return np.asarray(np.array([*feeder.load_names, ""])[rows.to_numpy(dtype=np.intp)])


def _hosts(devices: pd.DataFrame, consumers: pd.DataFrame, preferred: Ints) -> Ints:
    """Give each device another consumer at its bus, taking them in the `preferred` order.

    A device on one phase first looks for a consumer on that phase alone.
    """
    hosts = np.full(len(devices), -1)
    if devices.empty:
        return hosts
    phases = [
        (_shares(table) == 1) @ np.arange(1, len(SHARES) + 1) for table in (devices, consumers)
    ]
    for weight, may_match in ((1, phases[0] > 0), (0, True)):
        wanted, there = (
            (len(SHARES) + 1) * table.bus.to_numpy(dtype=np.intp) + weight * phase
            for table, phase in zip((devices, consumers), phases, strict=True)
        )
        waiting = np.flatnonzero((hosts < 0) & may_match)
        free = preferred[~np.isin(preferred, hosts)]
        free = free[there[free].argsort(kind="stable")]
        earlier = pd.Series(waiting).groupby(wanted[waiting]).cumcount().to_numpy()
        at = there[free].searchsorted(wanted[waiting]) + earlier
        is_found = at < there[free].searchsorted(wanted[waiting], side="right")
        hosts[waiting[is_found]] = free[at[is_found]]
    return hosts


def _with_counts(
    scenario: Scenario, table: pd.DataFrame, homes: Ints, hosts: dict[str, Ints]
) -> tuple[pd.DataFrame, dict[str, Ints], Ints]:
    """Return the consumers with extra meters, whom each count gives a device, and `extra_at`."""
    regular = table
    counted = {}
    extra_at = np.zeros(0, dtype=np.intp)
    for kind, meter in (("pv", _PLANT), ("heat_pump", _COMMERCE), ("ev", _COMMERCE)):
        if scenario.households.count_of(kind) is None:
            continue
        first, further = counted_homes(scenario, kind, regular, homes, hosts[kind])
        counted[kind] = np.append(first, len(table) + np.arange(len(further)))
        if len(further):
            blank = dict.fromkeys(_MORE, np.nan) | {"row": -1, "place": -1, "kw": 0.0, "kvar": 0.0}
            table = pd.concat([table, regular.iloc[further].assign(kind=meter, **blank)])
            extra_at = np.append(extra_at, further)
    return table, counted, extra_at


def build_population(
    scenario: Scenario, feeder: Feeder, profiles: list[str], cars: int | None
) -> Population:
    """Return the consumers. `cars` is the number of EVs, where a file of sessions decides it."""
    return connect_population(scenario, feeder, profiles, cars)[1]


def connect_population(
    scenario: Scenario,
    feeder: Feeder,
    profiles: list[str],
    cars: int | None,
    soil_c: float = 9.5,
    has_sun: bool = False,
) -> tuple[Network, Population]:
    """Return the same, after the network that has a node for each way they are connected.

    Where PV follows the weather, and so `has_sun`, its inverters are smaller than its panels.
    """
    table = _consumers(scenario, feeder, profiles)
    households = scenario.households
    kind = table.kind.to_numpy(dtype=np.intp)
    row = table.row.to_numpy(dtype=np.intp)
    is_generator = (kind == _PLANT) & (row >= 0)
    homes = np.flatnonzero(kind == _HOME)
    stated = _groups(feeder)

    if cars is not None and cars > len(homes):
        raise InputError(
            f"data.sessions has {cars:,} cars within the run, but there are {len(homes):,} homes; "
            "raise households.count, or set where to keep fewer sessions",
            field="data.sessions",
            file=scenario.data.sessions.file if scenario.data.sessions else None,
            cures=("households.count", "data.sessions.where"),
        )

    anyone = np.flatnonzero(~is_generator)
    others = np.flatnonzero(~is_generator & (kind != _HOME))
    homes_first = np.concatenate([homes, others])
    preferred = {"pv": anyone, "battery": anyone, "ev": homes_first, "heat_pump": homes_first}
    hosts = {name: _hosts(stated[name], table, order) for name, order in preferred.items()}

    hosted = {name: devices.set_axis(hosts[name]) for name, devices in stated.items()}
    table, counted, extra_at = _with_counts(scenario, table, homes, hosts)
    kind, bus, row = (table[name].to_numpy(dtype=np.intp) for name in ("kind", "bus", "row"))
    equipment = Equipment(scenario, table, homes, hosted, cars, soil_c, counted)
    owners, sizes = equipment.owners, equipment.sizes
    pv_owner = owners["pv"]
    at_work = np.isin(owners["ev"], hosts["ev"][stated["ev"].role == Role.WORK_CHARGER])
    if table.yearly_kwh.notna().any():
        sizes["yearly_kwh"] = scenario.grid.load_scale * table.yearly_kwh.to_numpy(dtype=float)

    def listed(name: str) -> NDArray[np.str_] | None:
        texts = [getattr(place, name) or "" for place in households.places]
        return np.array([*texts, ""])[table.place] if any(texts) else None

    pv_profile = stream(scenario.seed, "pv profiles").integers(len(PV_PROFILES), size=len(table))
    pv_profile[hosts["pv"]] = pd.Categorical(feeder.pv.profile, pv_profiles(feeder)).codes
    plants = feeder.plants[["bus", "kind", "kw"]].to_dict("records")
    people = Population(
        kind=kind,
        bus=bus,
        node=feeder.network.nodes_of(bus),
        row=row,
        load_profile=table.profile.to_numpy(dtype=np.intp),
        load_kw=scenario.grid.load_scale * table.kw.to_numpy(dtype=float),
        load_kvar=scenario.grid.load_scale * table.kvar.to_numpy(dtype=float),
        ev_owner=owners["ev"],
        battery_owner=owners["battery"],
        heat_pump_owner=owners["heat_pump"],
        generator_owner=np.flatnonzero(is_generator),
        pv_owner=pv_owner,
        pv_peak_kw=equipment.pv_peak_kw[pv_owner],
        pv_profile=pv_profile[pv_owner].astype(np.intp),
        plants=tuple(Generator.model_construct(**plant) for plant in plants),
        sizes=sizes,
        ev_at_work=at_work if at_work.any() else None,
        marks=equipment.marks,
        stated_tariff=listed("tariff"),
        names=listed("name"),
        grid_names=_grid_names(feeder, table),
        extra_at=extra_at,
    )
    network = feeder.network
    inverters = scenario.dso.inverters
    if network.phases > 1:
        hosts["generator"] = people.generator_owner[row[people.generator_owner].argsort()]
        hosts["generator"] = hosts["generator"][len(scenario.generators) :]
        given = {"load": _shares(table)}
        for name, devices in (stated | {"generator": feeder.plants}).items():
            given[name] = np.full((len(people.owners(name)), len(SHARES)), np.nan)
            is_kept = np.isin(hosts[name], people.owners(name))
            at = people.owners(name).searchsorted(hosts[name][is_kept])
            given[name][at] = _shares(devices)[is_kept]
        network, people = on_phases(scenario, network, people, given)
    if (law := table.law.fillna(0).to_numpy(dtype=np.intp)).any():
        network, people = with_load_laws(network, people, law)
    if len(pv_owner) and network.net is not None and inverters.is_active:
        if network.needs_pandapower:
            raise InputError(
                "dso.inverters is not run on a grid with FACTS devices; unset it",
                field="dso.inverters",
            )
        # Of a net meter's PV, only what has passed the inverter is known.
        is_metered = table.surplus_kw.notna().to_numpy()[pv_owner]
        share = np.where(is_metered, 1.0, households.pv.inverter_share if has_sun else 1.0)
        network, people = with_inverters(inverters, network, people, share)
    return network, people


def _shares(table: pd.DataFrame) -> Floats:
    return np.asarray(table.reindex(columns=SHARES).astype(float).fillna(0.0).to_numpy())


def pv_profiles(feeder: Feeder) -> list[str]:
    """Return the names of a run's PV profiles: the built-in ones, then the grid's own."""
    return list(dict.fromkeys([*PV_PROFILES, *feeder.pv.profile]))
