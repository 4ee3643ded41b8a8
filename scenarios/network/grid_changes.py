"""Applies a scenario's changes to a pandapower network: switching, ratings, taps and measures."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from feederlab.core.errors import InputError
from feederlab.core.notes import Note
from feederlab.core.words import listed, some_of
from feederlab.grid.measures import Measure
from feederlab.grid.phase_impedances import LINE_PHASES, MATRICES
from feederlab.grid.ratings import set_standard_bands
from feederlab.grid.regulators import TAP_COLUMNS, TAP_CONTROL, tap_problem
from feederlab.grid.relays import CAPACITOR_SWITCH, FROZEN, REGULATOR
from feederlab.grid.terminals import drop_matrix
from feederlab.scenarios.schema.grid_settings import GridSettings, Rating, TapChanger

# A usual regulated distribution transformer.
_STEP_PERCENT, _STEPS = 2.5, 4
# Marks what a measure has made, so that a scenario's older changes leave it alone in a saved grid.
_REINFORCED = "reinforced"
# A transformer's losses grow with this power of its rating.
_GROWTH = 0.75


def has_ties(net: Any) -> bool:
    """Whether a line is out of service, or has an open switch."""
    return not (net.line.in_service.all() and net.switch.closed[net.switch.et == "l"].all())


def apply_changes(net: Any, grid: GridSettings) -> None:
    """Change the network in place."""
    if has_ties(net) and grid.close_ties:
        net.line["in_service"] = True
        net.switch.loc[net.switch.et == "l", "closed"] = True
    if unknown := [line for line in grid.open_lines if line not in net.line.index]:
        raise InputError(
            f"grid.open_lines names line {unknown[0]}, which {grid.source} does not have; use an "
            "index of its line table",
            field="grid.open_lines",
        )
    net.line.loc[grid.open_lines, "in_service"] = False
    if grid.slack_vm_pu:
        net.ext_grid["vm_pu"] = grid.slack_vm_pu
        net.gen.loc[net.gen.slack.eq(True), "vm_pu"] = grid.slack_vm_pu
    if grid.voltage_standard:
        set_standard_bands(net, grid.voltage_standard)
    for rating in grid.ratings:
        _rate(net, rating)
    if CAPACITOR_SWITCH in net and not grid.tap_control:
        net[CAPACITOR_SWITCH]["by"] = FROZEN
    if len(net.get(TAP_CONTROL, ())) and not grid.tap_control:
        controls = net.pop(TAP_CONTROL)
        is_new = controls.element_index.isin(net.trafo.index[_is_reinforced(net.trafo)])
        if len(kept := controls[is_new & (controls.element == "trafo")]):
            net[TAP_CONTROL] = kept
    for tap_changer in grid.tap_changers:
        _regulate(net, tap_changer)
    if kva := grid.transformer_kva:
        for index in smaller_transformers(net, kva):
            _reinforce(net, Measure(trafo=index, kva=kva))
    for measure in grid.measures:
        _reinforce(net, measure)


def smaller_transformers(net: Any, kva: float) -> list[int]:
    """Return the transformers in service that are rated below `kva`."""
    rated_kva = 1000 * net.trafo.sn_mva * net.trafo.parallel
    return [int(index) for index in net.trafo.index[(rated_kva < kva) & net.trafo.in_service]]


def reinforcement_notes(net: Any, grid: GridSettings) -> Iterator[Note]:
    """Yield what `grid.ratings` and `grid.transformer_kva` have left alone."""
    if grid.transformer_kva and not _is_reinforced(net.trafo).any():
        yield Note.decisive(
            "setting-without-effect",
            "grid.transformer_kva has no effect, as no transformer is smaller.",
        )
    if grid.measures:
        return
    rated: dict[str, set[int | None]] = {
        "trafo": {rating.trafo for rating in grid.ratings if rating.trafo is not None},
        # None stands for every line.
        "line": {rating.line for rating in grid.ratings if rating.trafo is None},
    }
    for kind, indices in rated.items():
        reinforced = net[kind].index[_is_reinforced(net[kind])]
        if names := [f"{kind} {index}" for index in reinforced if indices & {index, None}]:
            yield Note.assumed(
                "rating-not-applied",
                f"grid.ratings is not applied to {listed(names)}, which the grid's file marks as "
                f"reinforced. To rate it anew, drop the file's column `{_REINFORCED}`.",
            )


def replaced_controls(stated_net: Any, grid: GridSettings) -> Iterator[Note]:
    """Yield which of the file's own tap controllers `grid.tap_changers` takes the place of."""
    named = {changer.trafo for changer in grid.tap_changers}
    controls = stated_net.get(TAP_CONTROL, pd.DataFrame(columns=TAP_COLUMNS))
    indices = controls.element_index[controls.element == "trafo"]
    if names := [f"trafo {index}" for index in indices if named & {index, None}]:
        yield Note.decisive(
            "tap-controllers-replaced",
            f"grid.tap_changers replaces the file's own controller of {some_of(names)}, with its "
            "set point and any line-drop compensation. To keep the others, give each row a trafo.",
        )


def _is_reinforced(table: pd.DataFrame) -> pd.Series:
    return table.reindex(columns=[_REINFORCED])[_REINFORCED].eq(True)


def _reinforce(net: Any, measure: Measure) -> None:
    kind, index = ("line", measure.line) if measure.trafo is None else ("trafo", measure.trafo)
    if index not in net[kind].index:
        raise InputError(
            f"grid.measures names {kind} {index}, which the grid does not have",
            field="grid.measures",
        )
    net[kind][_REINFORCED] = _is_reinforced(net[kind]) | (net[kind].index == index)
    if measure.kva:
        old = net.trafo.loc[index]
        mva = measure.kva / 1000
        growth = (mva / old.sn_mva) ** _GROWTH
        # It keeps its short-circuit voltage and its vector group.
        new = {"sn_mva": mva, "df": 1.0, "parallel": 1, "pfe_kw": old.pfe_kw * growth}
        for name in {"vkr_percent", "vkr0_percent", "i0_percent"} & set(old.dropna().index):
            new[name] = old[name] * growth * old.sn_mva / mva
        for name, value in new.items():
            net.trafo.at[index, name] = value
        controls = net.get(TAP_CONTROL, pd.DataFrame(columns=TAP_COLUMNS))
        has_one = ((controls.element == "trafo") & (controls.element_index == index)).any()
        if measure.regulated and not has_one:
            _regulate(net, TapChanger(trafo=index, step_percent=_STEP_PERCENT, steps=_STEPS))
        return
    if measure.km:
        _split(net, measure)
    net.line.at[index, "parallel"] += measure.added


def _split(net: Any, measure: Measure) -> None:
    """Feed a line's far end from the station. The new cable takes over the line's index."""
    line = net.line.loc[measure.line]
    far = measure.far_bus
    station = measure.station_bus
    if far not in (line.from_bus, line.to_bus):
        raise InputError(
            f"grid.measures: far_bus {far} is at neither end of line {measure.line}",
            field="grid.measures",
        )
    if station == far or net.bus.vn_kv.get(station) != net.bus.vn_kv[far]:
        raise InputError(
            f"grid.measures: station_bus {station} is no other bus at that voltage",
            field="grid.measures",
        )
    new = {"from_bus": station, "to_bus": far, "length_km": measure.km, "df": 1.0, "parallel": 1}
    new |= {"max_i_ka": measure.amperes / 1000, "in_service": True}
    new |= measure.model_dump(include={"r_ohm_per_km", "x_ohm_per_km"})
    stale = ("std_type", "geo", LINE_PHASES, *MATRICES, "r0_ohm_per_km", "x0_ohm_per_km")
    for name, value in (dict.fromkeys(set(stale) & set(net.line)) | new).items():
        net.line.at[measure.line, name] = value
    drop_matrix(net, "line", measure.line)
    net["switch"] = net.switch[(net.switch.et != "l") | (net.switch.element != measure.line)]


def _rate(net: Any, rating: Rating) -> None:
    kind, index = ("line", rating.line) if rating.trafo is None else ("trafo", rating.trafo)
    if index is not None and index not in net[kind].index:
        raise InputError(
            f"grid.ratings names {kind} {index}, which the grid does not have", field="grid.ratings"
        )
    table = net[kind] if index is None else net[kind].loc[[index]]
    table = table[~_is_reinforced(table)]
    if kind == "trafo":
        # Its impedance is stated against sn_mva, so the derating factor carries the new rating.
        net.trafo.loc[table.index, "df"] = (
            (rating.kva or 0.0) / 1000 / table.sn_mva / table.parallel
        )
    else:
        amperes = rating.amperes or rating.kva / (3**0.5 * net.bus.vn_kv[table.from_bus].to_numpy())
        net.line.loc[table.index, "max_i_ka"] = amperes / 1000 / table.df / table.parallel


def _regulate(net: Any, given: TapChanger) -> None:
    indices = list(net.trafo.index) if given.trafo is None else [given.trafo]
    if not indices or indices[0] not in net.trafo.index:
        what = "a transformer" if given.trafo is None else f"trafo {given.trafo}"
        raise InputError(
            f"grid.tap_changers needs {what}, which the grid does not have",
            field="grid.tap_changers",
        )
    if given.bus is not None and given.bus not in net.bus.index:
        raise InputError(
            f"grid.tap_changers names bus {given.bus}, which the grid does not have",
            field="grid.tap_changers",
        )
    if given.bus is not None and len(indices) > 1:
        raise InputError(
            f"grid.tap_changers measures at bus {given.bus}; name its trafo too",
            field="grid.tap_changers",
        )
    if given.bus is not None and given.bus not in _fed_buses(net, indices[0]):
        raise InputError(
            f"grid.tap_changers measures at bus {given.bus}, which trafo {indices[0]} does not "
            "feed; name a bus on its LV side",
            field="grid.tap_changers",
        )
    rows = net.get(TAP_CONTROL, pd.DataFrame(columns=TAP_COLUMNS))[TAP_COLUMNS].to_numpy().tolist()
    rows = [row for row in rows if row[0] != "trafo" or row[1] not in indices]
    if REGULATOR in net:
        net[REGULATOR] = net[REGULATOR][~net[REGULATOR].element_index.isin(indices)]
    for index in indices:
        trafo = net.trafo.loc[index]
        taps = dict[str, Any]()
        if (has_none := bool(tap_problem(trafo))) or given.step_percent:
            taps |= {"tap_step_percent": given.step_percent or _STEP_PERCENT}
        if has_none:
            taps |= {"tap_side": "hv", "tap_neutral": 0.0, "tap_pos": 0.0, "tap_step_degree": 0.0}
            taps |= {"tap_changer_type": "Ratio", "tap_dependency_table": False}
        if has_none or given.steps:
            neutral = 0.0 if has_none else trafo.tap_neutral
            steps = given.steps or _STEPS
            taps |= {"tap_min": neutral - steps, "tap_max": neutral + steps}
        for column, value in taps.items():
            values = net.trafo.get(column, pd.Series(None, net.trafo.index, object))
            net.trafo[column] = values.astype(float if isinstance(value, float) else object)
            net.trafo.at[index, column] = value
        band = given.vm_pu - given.dead_band_pu, given.vm_pu + given.dead_band_pu
        rows.append(
            ["trafo", index, trafo.lv_bus if given.bus is None else given.bus, *band, False]
        )
    net.trafo["tap_dependency_table"] = net.trafo.reindex(columns=["tap_dependency_table"]).eq(True)
    net[TAP_CONTROL] = pd.DataFrame(rows, columns=TAP_COLUMNS)


def _fed_buses(net: Any, trafo: int) -> set[int]:
    from pandapower.topology import connected_component, create_nxgraph

    graph = create_nxgraph(net, nogobuses=[net.trafo.hv_bus[trafo]])
    lv_bus = net.trafo.lv_bus[trafo]
    return set(connected_component(graph, lv_bus)) if lv_bus in graph else set()
