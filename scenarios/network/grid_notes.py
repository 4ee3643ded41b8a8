"""Accounts for a pandapower network: what each element became, and what is left out or assumed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.notes import Note
from feederlab.core.words import counted, listed, some_of
from feederlab.grid.load_laws import LOAD_LAW, laws_of
from feederlab.grid.network import REGULATING, Network
from feederlab.grid.ratings import DEFAULT_BAND_PU, stated_bands
from feederlab.readers.grids.converted import OWN_TABLES, reader_notes
from feederlab.readers.grids.pandapower_files import UNREAD
from feederlab.readers.grids.roles import BY_DEFAULT, TOO_LARGE, Role
from feederlab.scenarios.network.connections import STORAGE_HOURS
from feederlab.scenarios.network.elements import (
    NO_OUTPUT,
    SCALED_TO_ZERO,
    SIGNS,
    SUPPLIED,
    SWITCHED_OFF,
    UNSUPPLIED,
    storage_sizes,
)
from feederlab.scenarios.network.stated_phases import SHARES

_EQUIPMENT = ("ext_grid", "line", "trafo", "trafo3w", "impedance", "shunt", *REGULATING[2:])
_DC = ("bus_dc", "line_dc", "load_dc", "source_dc")
_MODELLED = {"bus", "switch", *_EQUIPMENT, *_DC, *SIGNS, *OWN_TABLES}
# Results, drawings, catalogues, and the curves that pandapower itself applies.
_NO_ELEMENTS = ("geodata", "std_types", "characteristic", "characteristic_table", "dtypes")
# pandapower's and SimBench's tables that have no effect on a power flow.
_UNUSED = (
    *("measurement", "poly_cost", "pwl_cost", "polynomial_cost", "piecewise_linear_cost"),
    *("group", "substation", "loadcases", "output_writer", "gencost"),
)
# Options of pandapower's power flow that would change its result, with their default values.
_IGNORED_OPTIONS = {
    **dict.fromkeys(("distributed_slack", "tdpf", "run_control", "enforce_p_lims"), False),
    "trafo_loading": "current",
}
_SOURCE_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
# By an element's state, the note on it, with a gap for the names.
_LEFT_OUT = {
    SWITCHED_OFF: Note.info("out-of-service", "Out of service, and so left out: {}."),
    SCALED_TO_ZERO: Note.assumed(
        "scaled-to-zero",
        "Left out, since their scaling is 0: {}. To use them, set it to 1 in the grid.",
    ),
    UNSUPPLIED: Note.decisive(
        "unsupplied-elements", "Left out, since no source reaches their bus: {}."
    ),
    NO_OUTPUT: Note.assumed(
        "generators-without-output",
        "Left out, since their p_mw is 0: {}. To use them, set it to their capacity.",
    ),
}


def element_notes(net: Any, elements: pd.DataFrame) -> Iterator[Note]:
    """Yield what a simulation makes of the `elements` of a grid's `Connections`."""
    used = elements[elements.state == SUPPLIED]
    if len(used):
        is_peak = ((used.kw > 0) & ~used.has_profile & (used.role != Role.BATTERY)).any()
        peaks = " A load's stated power is taken as its peak of the year." if is_peak else ""
        yield Note.assumed(
            "element-roles",
            f"The grid's loads and generators are read as {_readings(used)}.{peaks}",
        )
    yield from _assumptions(net, used)


def network_notes(net: Any, network: Network, elements: pd.DataFrame) -> Iterator[Note]:
    """Yield what is left out of a network, and what its own equipment does."""
    for state, note in _LEFT_OUT.items():
        rows = elements[elements.state == state]
        names = [_with_power(of_table) for _, of_table in rows.groupby("table", sort=False)]
        if state == SWITCHED_OFF:
            names += _switched_off_equipment(net)
        if names:
            yield note.with_text(note.format("; ".join(names)))
    yield from _equipment(net, network)
    yield from reader_notes(net)
    yield from _other_tables(net)


def _switched_off_equipment(net: Any) -> Iterator[str]:
    for table in _EQUIPMENT:
        if table in net:
            numbers = net[table].index[~net[table].in_service.astype(bool)]
            if len(numbers):
                yield some_of([f"{table} {number}" for number in numbers])


def has_unbalance(elements: pd.DataFrame) -> bool:
    """Whether any element in use puts unequal power on the phases."""
    shares = elements[elements.state == SUPPLIED][SHARES].dropna().to_numpy(dtype=float)
    return not np.allclose(shares[:, :3] + shares[:, 3:], 1 / 3)


def missing_notes(
    unrated: list[str], unsupplied: list[int], names: Mapping[int, str] | None = None
) -> Iterator[Note]:
    """Yield the branches that have no rating, and the buses that have no supply."""
    if unrated:
        yield Note.decisive(
            "unrated-branches",
            f"No rating, and so no limit until one is given (grid.ratings): {some_of(unrated)}.",
        )
    aliases = {bus: f" ({name})" for bus, name in (names or {}).items() if name != str(bus)}
    if buses := [f"bus {bus}{aliases.get(bus, '')}" for bus in unsupplied]:
        yield Note.assumed(
            "unsupplied-buses", f"Not supplied, and so left out with their loads: {some_of(buses)}."
        )


def limit_notes(
    network: Network, usual_percent: float, min_vm_pu: float | None, max_vm_pu: float | None
) -> Iterator[Note]:
    """Yield the limits that a grid lacks, and those that differ from the scenario's."""
    if network.net is None:
        return
    network = network.single_line
    branches = network.branches
    bus_names = network.net.bus.name.dropna().to_dict() if network.bus_names else None
    yield from missing_notes(branches.unrated(), network.unsupplied(), bus_names)
    limits = branches.limits_percent(usual_percent)
    differing = [
        f"{branches.label(row)} ({limits[row]:.4g}%)"
        for row in np.flatnonzero(limits != usual_percent).tolist()
    ]
    if differing:
        names = some_of(list(dict.fromkeys(differing)))
        yield Note.info(
            "stated-loading-limits",
            f"Held to their own max_loading_percent, or to a switch's in_ka: {names}.",
        )
    bands = stated_bands(network.net, network.bus_ids[~np.isin(network.bus_nodes, network.slack)])
    is_used = np.array([min_vm_pu is None, max_vm_pu is None])
    low, high = DEFAULT_BAND_PU
    if silent := int((bands.isna() & is_used).any(axis=1).sum()):
        yield Note.assumed(
            "default-voltage-band",
            f"The grid states no voltage limit for {counted(silent, 'bus')}, so "
            f"{min_vm_pu or low:g} to {max_vm_pu or high:g} pu is used there; grid.min_vm_pu and "
            "grid.max_vm_pu set another band.",
        )
    is_lower = (bands.min_vm_pu < low - 1e-6) & (min_vm_pu is None)
    is_higher = (bands.max_vm_pu > high + 1e-6) & (max_vm_pu is None)
    is_wider = is_lower | is_higher
    held_pu = np.broadcast_to(network.set_points_pu, network.nodes)
    lowest = network.min_vm_pu if min_vm_pu is None else min_vm_pu
    highest = network.max_vm_pu if max_vm_pu is None else max_vm_pu
    outside = (held_pu < lowest - 1e-9) | (held_pu > highest + 1e-9)
    if buses := [
        network.label(node)
        for node in np.intersect1d(np.flatnonzero(outside), network.bus_nodes).tolist()
    ]:
        yield Note.decisive(
            "set-point-outside-band",
            f"A generator's set point lies outside the voltage band at {some_of(buses)}, which no "
            "design can mend; change its vm_pu, or widen the band.",
        )
    if is_wider.any():
        yield Note.info(
            "wide-voltage-band",
            f"The grid allows {counted(int(is_wider.sum()), 'bus')} a voltage outside the usual "
            f"{low:g} to {high:g} pu; grid.min_vm_pu and grid.max_vm_pu set a band for all.",
        )


def _readings(used: pd.DataFrame) -> str:
    parts = []
    # A generator without output only holds a voltage.
    is_idle = (used.kw == 0) & used.table.str.endswith("gen")
    for role in Role:
        rows = used[(used.role == role) & ~is_idle]
        if len(rows):
            reasons = " or ".join(dict.fromkeys(rows.reason))
            kw = _kw(rows.kw.abs().sum())
            tables = [table for table in dict.fromkeys(rows.table) if table.startswith("asym")]
            source = f", from {listed(tables)}" if tables else ""
            size = "" if role is Role.BATTERY else f"{kw}, "
            parts.append(f"{counted(len(rows), role)} ({size}by {reasons}{source})")
    return listed(parts)


def _with_power(rows: pd.DataFrame) -> str:
    return f"{some_of(_labels(rows))} ({_kw(rows.unscaled_kw.abs().sum())})"


def _labels(rows: pd.DataFrame) -> list[str]:
    return [
        f"{row.table} {row.number} ({row.alias})" if row.alias else f"{row.table} {row.number}"
        for row in rows.itertuples()
    ]


def _kw(kw: float) -> str:
    return f"{kw:,.0f} kW" if kw >= 10 else f"{kw:.2g} kW"


def _assumptions(net: Any, used: pd.DataFrame) -> Iterator[Note]:
    """Yield where elements are modelled more simply than their source states them."""
    has_law = (used.table == "load") & used.number.isin(laws_of(net).index)
    of_opendss = LOAD_LAW in net
    what = "model, vminpu and vmaxpu" if of_opendss else "ZIP shares (const_z, const_i)"
    plants = used[used.role.isin((Role.RENEWABLE, Role.THERMAL)) & (used.kw < 0)]
    is_plant = used.role.isin((Role.PV, Role.WIND, Role.RENEWABLE, Role.THERMAL))
    is_device = used.role.isin((Role.HEAT_PUMP, Role.CHARGER, Role.WORK_CHARGER, Role.BATTERY))
    units = used[used.role == Role.BATTERY]
    unsized = storage_sizes(net, units.number).isna().sum(axis=1).to_numpy()
    for code, rows, sentence in (
        (
            "loads-without-power",
            used[(used.kw == 0) & (used.table == "load")],
            "Without active power, since their p_mw is 0 or empty",
        ),
        (
            "taken-for-pv",
            used[used.reason == BY_DEFAULT],
            "Taken for PV, since no known word in their type, profile or name says otherwise",
        ),
        (
            "constant-power",
            used[has_law & (used.law == 0)],
            f"Taken as constant power, without their {what}, unless grid.load_model is as-stated",
        ),
        (
            "generators-at-any-voltage",
            used[(used.kw < 0) & of_opendss],
            "Giving their power at any voltage, where OpenDSS changes it outside vminpu to vmaxpu",
        ),
        (
            "unity-power-factor",
            used[(is_plant | is_device) & (used.kvar != 0)],
            "At a power factor of 1 in a run; only inspect uses their stated reactive power",
        ),
        (
            "plants-without-profile",
            plants[~plants.has_profile],
            "Without a profile, and so at their stated power in every step unless steered",
        ),
        (
            "plants-without-cost",
            plants,
            "Run at no cost, so that their fuel is missing from the system cost",
        ),
        (
            "profile-replaced",
            used[(used.profile != "") & ~used.has_profile & ~is_device],
            "Given a built-in profile, since the one that they name is not at hand",
        ),
        (
            "storage-size",
            units[unsized == 1],
            f"Taken to store {STORAGE_HOURS:g} hours of their power, as one of the two is missing",
        ),
        (
            "storage-without-size",
            units[unsized == 2],
            "Left out, since they state neither a power nor max_e_mwh",
        ),
    ):
        if len(rows):
            yield Note.assumed(code, f"{sentence}: {some_of(_labels(rows))}.")
    if len(rows := used[used.reason == TOO_LARGE]):
        yield Note.decisive(
            "large-device-inflexible",
            "Named as a charger or a heat pump, but too large for a home's, and so run as a "
            f"business's load that no design can shift: {some_of(_labels(rows))}. To have one "
            "steered, give it as several loads of up to 50 kW.",
        )
    if is_device.any():
        yield Note.assumed(
            "grid-devices",
            "The grid's chargers, heat pumps and batteries keep their stated size, whatever the "
            "shares under households. Their use follows the scenario, and not the grid's profiles "
            "or set points.",
        )


def _equipment(net: Any, network: Network) -> Iterator[Note]:
    """Yield what the grid's own equipment does."""
    bare = network.net
    counts = {
        table: int(bare[table].in_service.astype(bool).sum())
        for table in ("shunt", "ward", *REGULATING, *_DC)
        if table in bare
    }

    def present(*tables: str) -> list[str]:
        return [f"{table} ({counts[table]:,})" for table in tables if counts.get(table)]

    counts["shunt"] -= len(network.capacitor_switches)
    if fixed := present("shunt", "ward", "xward"):
        yield Note.info(
            "shunts",
            f"The impedances to earth in {listed(fixed)} stay as stated. What they take counts as "
            "the grid's equipment, and not as losses.",
        )
    if held := present(*REGULATING, *_DC):
        text = f"The elements in {listed(held)} hold their voltage or power set points."
        if network.needs_pandapower:
            text += " Only pandapower solves such a grid, at some 30 ms for each power flow."
        yield Note.info("set-points-held", text)
    gens = bare.gen[bare.gen.in_service.astype(bool)].reindex(columns=["min_q_mvar", "max_q_mvar"])
    if gens.notna().any(axis=None):
        yield Note.assumed(
            "reactive-limits",
            "Generators keep to their reactive power limits, as the grid's enforce_q_lims says."
            if bare.user_pf_options.get("enforce_q_lims")
            else "Generators' reactive power limits are not enforced; to have that, save the grid "
            "after pandapower.set_user_pf_options(net, enforce_q_lims=True).",
        )
    if (is_slack := net.gen.slack.eq(True)).any():
        names = some_of([f"gen {number}" for number in net.gen.index[is_slack]])
        yield Note.assumed(
            "slack-generator", f"Taken as the upstream grid, being the slack: {names}."
        )
    sources = [net.ext_grid, net.gen[net.gen.slack.eq(True)]]
    if any(
        np.isfinite(table.reindex(columns=_SOURCE_LIMITS).to_numpy(dtype=float)).any()
        for table in sources
    ):
        yield Note.assumed(
            "unlimited-upstream",
            "The upstream grid gives and takes any power: its limits for an optimal power flow, "
            "such as max_p_mw, are not checked. A rating of the branch beside it would be.",
        )
    ignored = [
        f"{name}={value}"
        for name, value in net.user_pf_options.items()
        if name in _IGNORED_OPTIONS and value != _IGNORED_OPTIONS[name]
    ]
    if ignored:
        yield Note.assumed(
            "power-flow-options-ignored",
            f"Power flow options of the grid that are not applied: {listed(ignored)}.",
        )


def _other_tables(net: Any) -> Iterator[Note]:
    """Yield every table with rows that the model does not hold."""
    sizes = {name: len(table) for name, table in net.items() if isinstance(table, pd.DataFrame)}
    sizes = {
        name: rows
        for name, rows in (sizes | net.get(UNREAD, {})).items()
        if rows
        and name not in _MODELLED
        and not name.startswith(("_", "res_"))
        and not name.endswith(_NO_ELEMENTS)
    }
    if controllers := sizes.pop("controller", 0):
        yield Note.decisive(
            "controllers-not-run",
            f"Not run: the grid's {counted(controllers, 'controller')} other than those of tap "
            "changers. dso.inverters gives PV systems a volt-var curve or a power factor.",
        )
    if sizes.pop("profiles", 0):
        yield Note.assumed(
            "grid-profiles-not-read",
            "The profiles within the grid's file are not read; name a SimBench grid by its code "
            "to use them.",
        )
    described = {name: f"{name} ({counted(rows, 'row')})" for name, rows in sizes.items()}
    if unused := [text for name, text in described.items() if name in _UNUSED]:
        yield Note.info(
            "unused-tables",
            f"Tables that have no bearing on a run, and are not used: {listed(unused)}.",
        )
    if unknown := [text for name, text in described.items() if name not in _UNUSED]:
        yield Note.assumed(
            "unknown-tables",
            f"Tables that feederlab does not know, and leaves out: {listed(unknown)}.",
        )
