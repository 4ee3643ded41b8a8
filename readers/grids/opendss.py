"""Turns an OpenDSS circuit into a pandapower network, with its phases and admittance matrices.

OpenDSS's own engine works out each element's matrix. It solves nothing, and reads no file.
"""

import re
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.errors import InputError, all_at_once, in_file
from feederlab.core.words import counted, listed, some_of
from feederlab.grid.load_laws import LAW_COLUMNS, LOAD_LAW
from feederlab.grid.regulators import TAP_COLUMNS, TAP_CONTROL
from feederlab.grid.relays import CAPACITOR_SWITCH, REGULATOR
from feederlab.grid.terminals import SUPPLY, TERMINAL, TERMINAL_COLUMNS
from feederlab.readers.grids import opendss_equipment as equipment
from feederlab.readers.grids.converted import NOT_FOLLOWED, Files, add_notes, fill, new_net
from feederlab.readers.grids.opendss_controls import (
    band_pu,
    regulator_row,
    switch_row,
    unfollowed_by_regulator,
)
from feederlab.readers.grids.opendss_elements import (
    BRANCHES,
    PROPERTIES,
    USERS,
    Element,
    elements_of,
)
from feederlab.readers.grids.opendss_engine import defined_by, vocabulary
from feederlab.readers.grids.opendss_equipment import Owner, Row
from feederlab.readers.grids.opendss_script import Script, read_script
from feederlab.readers.grids.opendss_systems import Systems
from feederlab.readers.grids.opendss_users import Users
from feederlab.readers.grids.shapes import LOAD_SHAPE, shape_table
from feederlab.readers.tables.places import error_at

_NO_EFFECT = ("monitor", "energymeter", "sensor", "tcc_curve", "spectrum", "growthshape")
_FROZEN = "Frozen, by ControlMode=OFF or MaxTapChange=0"


def read_opendss(master: Path, files: Files, allow_outside: bool) -> Any:
    """Return the network that a master file defines.

    Raises:
        InputError: The script is damaged, or has elements that cannot be represented. It names all
            that can be found.
    """
    if not find_spec("dss"):
        raise InputError(
            "it is an OpenDSS circuit, which needs its engine: pip install dss-python", file=master
        )
    script = read_script(master, files, vocabulary(), allow_outside)
    errors = script.errors
    if script.is_incomplete:
        raise all_at_once(errors)
    if not any(text.startswith('new "circuit.') for _, text in script.statements):
        problem = "it has no New Circuit; name the master file, which does"
        raise all_at_once(errors or [InputError(problem, file=master)])
    found, refusals = defined_by(master, script.statements, PROPERTIES)
    if refusals:
        raise all_at_once(errors + refusals)
    script.shapes.add_default(np.array(found["default_shape"]))
    converter = _Converter(list(elements_of(found["elements"], script)), script, found["f_hz"])
    errors += converter.obstacles()
    if errors:
        raise all_at_once(errors)
    with in_file(master):
        try:
            return converter.net()
        except (np.linalg.LinAlgError, ZeroDivisionError) as error:
            raise InputError(f"an impedance, a rating or a ratio is zero ({error})") from None


class _Converter:
    def __init__(self, elements: list[Element], script: Script, f_hz: float) -> None:
        self._script = script
        self._f_hz = f_hz
        self._systems = Systems(elements)
        self._elements = elements
        self._remarks: dict[str, list[str]] = {}
        self._terminals: list[Row] = []
        # For each element and each of its buses, the row that it has become there.
        self._owners: dict[str, dict[str, Owner]] = {}

    def obstacles(self) -> Iterator[InputError]:
        """Yield what cannot be represented, and drop whatever of that is switched off."""
        labels: dict[str, list[str]] = {}
        kept = []
        for element in self._elements:
            if not (obstacle := self._systems.obstacle(element)):
                kept.append(element)
            elif element.is_on:
                labels.setdefault(obstacle, []).append(element.label)
            else:
                self._remark(element, "Switched off, and left out since they have no model")
        self._elements = kept
        for obstacle, names in labels.items():
            place = self._script.defined_at.get(names[0], self._script.statements[0][0])
            yield error_at(place, f"feederlab cannot represent {obstacle} ({some_of(names)})")

    def net(self) -> Any:
        self._by_label = {element.label: element for element in self._elements}
        self._kv = self._systems.voltages(self._elements, self._script.bases_kv)
        net, self._number = new_net(self._kv, self._script.places, self._f_hz)
        fill(net, "ext_grid", list(map(self._source, self._of("vsource"))), slack_weight=1.0)
        fill(net, "line", list(self._lines()), g_us_per_km=0.0, df=1.0, parallel=1)
        switched = self._capacitor_controls()
        shunts = list(self._shunts(switched))
        fill(net, "shunt", shunts, step=1, max_step=1, step_dependency_table=False)
        self._add_trafos(net)
        self._add_users(net)
        add_notes(net, self._notes())
        systems = self._systems
        supplies = dict.fromkeys(systems.without_neutral, "") | systems.primary
        tables = {
            TERMINAL: pd.DataFrame(self._terminals, columns=TERMINAL_COLUMNS),
            SUPPLY: pd.DataFrame(sorted(supplies.items()), columns=["bus", "primary"]),
            CAPACITOR_SWITCH: pd.DataFrame(map(self._switch, switched.values())),
            NOT_FOLLOWED: pd.DataFrame(
                list(self._script.not_followed), columns=["element", "property"]
            ),
        }
        for name, table in tables.items():
            self._add_table(net, name, table)
        return net

    def _of(self, *kinds: str) -> list[Element]:
        return [element for kind in kinds for element in self._elements if element.kind == kind]

    def _add_table(self, net: Any, name: str, table: pd.DataFrame) -> None:
        """Add one of our own tables, with its buses by number."""
        if len(table):
            buses = [column for column in ("bus", "ct_bus") if column in table]
            table = table[table[buses].isin(self._number.keys()).all(axis=1)]
            net[name] = table.assign(**{bus: table[bus].map(self._number) for bus in buses})

    def _ends(self, element: Element, *columns: str) -> Row:
        buses = {name: self._number[bus] for name, bus in zip(columns, element.buses, strict=False)}
        return {"name": element.name, "in_service": element.is_on, **buses}

    def _keep_matrix(self, element: Element, owners: Mapping[str, Owner]) -> None:
        part = self._terminals[-1]["part"] + 1 if self._terminals else 0
        self._terminals += [
            row | {"part": part}
            for row in equipment.terminal_rows(element, owners, self._systems.shared_stars)
        ]

    def _source(self, source: Element) -> Row:
        if source.number("frequency") != self._f_hz:
            self._script.not_followed[source.label, "frequency"] = None
        vm_pu = source.number("pu") * source.number("basekv") / self._kv[source.buses[0]]
        voltage = {"vm_pu": vm_pu, "va_degree": source.number("angle")}
        return self._ends(source, "bus") | voltage | equipment.source_row(source)

    def _lines(self) -> Iterator[Row]:
        for index, line in enumerate(branch for branch in self._of(*BRANCHES) if branch.is_series):
            owners = self._owners[line.label] = dict.fromkeys(line.buses, Owner("line", index))
            if not equipment.keeps_phases(line):
                self._keep_matrix(line, owners)
            row = equipment.line_row(line, self._f_hz, self._kv[line.buses[0]])
            yield self._ends(line, "from_bus", "to_bus") | row

    def _shunts(self, switched: Mapping[str, Element]) -> Iterator[Row]:
        shunts = (e for e in self._of(*BRANCHES, "transformer") if not e.is_series)
        for index, shunt in enumerate(shunts):
            kv = self._kv[shunt.buses[0]]
            share = 1.0
            if shunt.kind == "capacitor":
                share = float(equipment.step_shares(shunt)[0])
            if shunt.label in switched:
                # What a bank loses would change with its steps, which the books cannot follow.
                shunt.siemens = shunt.siemens - shunt.siemens.real
            mva = share * equipment.shunt_mva(shunt, kv)
            if shunt.label not in switched:
                shunt.siemens = share * shunt.siemens
            owners = self._owners[shunt.label] = dict.fromkeys(shunt.buses, Owner("shunt", index))
            self._keep_matrix(shunt, owners)
            yield self._ends(shunt, "bus") | {"p_mw": mva.real, "q_mvar": mva.imag, "vn_kv": kv}

    def _capacitor_controls(self) -> dict[str, Element]:
        """Return the controls that are run, by the label of their bank."""
        found = {}
        for control in (control for control in self._of("capcontrol") if control.is_on):
            bank = self._by_label.get(f"capacitor.{control.text('capacitor')}")
            watched = self._by_label.get(control.text("element"))
            by = control.text("type")
            if not self._script.runs_controls:
                self._remark(control, _FROZEN)
            elif by not in ("voltage", "current", "kvar"):
                self._script.not_followed[control.label, "type"] = None
            elif not bank or bank.is_series:
                self._script.not_followed[control.label, "capacitor"] = None
            elif not watched or not (watched.is_series or by == "voltage"):
                self._script.not_followed[control.label, "element"] = None
            else:
                found[bank.label] = control
        return found

    def _switch(self, control: Element) -> Row:
        bank = self._by_label[f"capacitor.{control.text('capacitor')}"]
        watched = self._by_label[control.text("element")]
        row = switch_row(control, bank, watched)
        if row["min_volts"] and not row["steps_on"]:
            # OpenDSS takes a bank with no step on for closed, and so ignores its low voltage.
            self._script.not_followed[control.label, "vmin"] = None
        bank_row = self._owners[bank.label][bank.buses[0]]
        measured = self._owners.get(watched.label, {}).get(row["ct_bus"], bank_row)
        indices = {"element_index": bank_row.number, "ct_index": measured.number}
        return row | indices | {"ct_element": measured.table}

    def _add_trafos(self, net: Any) -> None:
        rows: list[Row] = []
        regulators: list[Row] = []
        controls = {c.text("transformer"): c for c in self._of("regcontrol") if c.is_on}
        for trafo in (trafo for trafo in self._of("transformer") if trafo.is_series):
            control = controls.get(trafo.name)
            regulated = int(control.number("tapwinding")) - 1 if control else None
            tapped_rows = self._add_windings(trafo, regulated, rows)
            if control and not (self._script.runs_controls and control.number("maxtapchange")):
                self._remark(control, _FROZEN)
            elif control and regulated not in tapped_rows:
                self._script.not_followed[control.label, "tapwinding"] = None
            elif control:
                row = regulator_row(control, trafo, self._systems.phase_of)
                for name in unfollowed_by_regulator(control):
                    self._script.not_followed[control.label, name] = None
                if row["bus"] not in self._kv:
                    raise InputError(f"{control.label} watches a bus that the circuit lacks")
                measured = self._owners[trafo.label][row["ct_bus"]].number
                regulators.append(
                    row | {"element_index": tapped_rows[regulated], "ct_index": measured}
                )
        fill(net, "trafo", rows, parallel=1, df=1.0, tap_dependency_table=False)
        bands = [
            (
                "trafo",
                row["element_index"],
                self._number[row["bus"]],
                *band_pu(row, self._kv),
                False,
            )
            for row in regulators
        ]
        net[TAP_CONTROL] = pd.DataFrame(bands, columns=TAP_COLUMNS)
        self._add_table(net, REGULATOR, pd.DataFrame(regulators))

    def _add_windings(
        self, trafo: Element, regulated: int | None, rows: list[Row]
    ) -> dict[int | None, int]:
        """Add a transformer's rows; return the one that has each tapped winding's taps."""
        owners = self._owners[trafo.label] = {}
        tapped_rows: dict[int | None, int] = {}
        taps = trafo.numbers("taps")
        for windings in equipment.windings_of(trafo, regulated):
            row = equipment.trafo_row(trafo, windings)
            ends = {"hv_bus": windings.hv, "lv_bus": windings.lv}
            for winding in ends.values():
                is_tapped = winding == windings.tapped
                # As in pandapower, a winding's rated current is that at its stated voltage.
                amperes = equipment.rated_amperes(trafo, winding) / (
                    1 if is_tapped else taps[winding]
                )
                tap = taps[winding] if is_tapped else 1.0
                owner = Owner("trafo", len(rows), amperes, row["sn_mva"], tap)
                owners.setdefault(trafo.buses[winding], owner)
            further = (
                {"name": f"{trafo.name} to {trafo.buses[max(ends.values())]}"}
                if tapped_rows
                else {}
            )
            tapped_rows[windings.tapped] = len(rows)
            buses = {name: self._number[trafo.buses[at]] for name, at in ends.items()}
            rows.append(self._ends(trafo) | further | buses | row)
        is_plain = trafo.count == 3 and len(trafo.buses) == 2
        if is_plain and rows[-1]["vector_group"] == "Yyn":
            # In the engine's matrix, such a transformer could carry no load on a single phase.
            self._remark(trafo, "Given a core of three limbs, as their first star point floats")
        else:
            self._keep_matrix(trafo, owners)
        return tapped_rows

    def _add_users(self, net: Any) -> None:
        users = Users(self._script, self._systems, self._remark)
        tables: dict[str, list[Row]] = {"load": [], "sgen": [], "gen": [], "storage": []}
        laws = []
        for element in self._of(*USERS):
            for table, row in users.rows(element):
                tables[table].append(self._ends(element, "bus") | row)
                laws += [users.law(element)] if table == "load" else []
        loads = dict.fromkeys(net.load.filter(regex="^const_").columns, 0.0)
        for table, rows in tables.items():
            fill(net, table, rows, scaling=1.0, **(loads if table == "load" else {}))
        net.user_pf_options["enforce_q_lims"] = bool(tables["gen"])
        net[LOAD_SHAPE] = shape_table(users.shapes)
        self._add_table(
            net, LOAD_LAW, pd.DataFrame(laws, columns=LAW_COLUMNS).astype(float).fillna(0.0)
        )

    def _remark(self, element: Element, sentence: str) -> None:
        self._remarks.setdefault(sentence, []).append(element.label)

    def _notes(self) -> Iterator[str]:
        script = self._script
        yield from script.notes
        yield from (f"{sentence}: {some_of(names)}." for sentence, names in self._remarks.items())
        if not script.bases_kv:
            yield "The circuit sets no voltage bases, so 1 pu is each transformer's rated voltage."
        if script.not_run:
            commands = listed(list(script.not_run))
            yield f"The script is read as data, so these commands are not run: {commands}."
        if kinds := [
            counted(n, k) for k, n in script.left_out.items() if n and k not in _NO_EFFECT
        ]:
            has_curves = any(re.fullmatch("(inv|exp)control", kind) for kind in script.left_out)
            cure = " dso.inverters gives the PV systems their curves." if has_curves else ""
            yield f"Left out of the circuit: {listed(kinds)}.{cure}"
