"""Has OpenDSS's engine define a circuit, and describes its elements. It solves nothing.

This is a program of its own, since bad input can crash the engine. It reads `statements` and
`properties` as JSON. Before each statement it writes that one's number on a line, and last its
findings as JSON. It imports nothing of feederlab, so that it starts quickly.
"""

import json
import os
import sys
from typing import Any, TextIO

import dss
import numpy as np

_WHOLE_MATRIX = 2
_WITH_MATRIX = ("vsource", "line", "transformer", "reactor", "capacitor")
_MOST_REFUSALS = 50


def findings(statements: list[str], properties: dict[str, list[str]], progress: TextIO) -> Any:
    """Return the `refusals` by statement, or else the `elements`, `f_hz` and `default_shape`."""
    refusals = []
    for number, text in enumerate(statements):
        print(number, file=progress, flush=True)
        try:
            dss.DSS.Text.Command = text
        except dss.DSSException as error:
            refusals.append((number, str(error)))
        if len(refusals) == _MOST_REFUSALS:
            break
    print(len(statements), file=progress, flush=True)
    if refusals:
        return {"refusals": refusals}
    circuit = dss.DSS.ActiveCircuit
    try:
        elements = _elements(circuit, properties)
    except dss.DSSException as error:
        return {"refusals": [(len(statements), str(error))]}
    circuit.LoadShapes.Name = "default"
    shape = np.array(circuit.LoadShapes.Pmult).tolist()
    return {"elements": elements, "f_hz": circuit.Solution.Frequency, "default_shape": shape}


def _elements(circuit: Any, properties: dict[str, list[str]]) -> list[dict[str, Any]]:
    """Describe all elements, also those that are switched off."""
    active = circuit.ActiveCktElement
    found = []
    for full in circuit.AllElementNames:
        circuit.SetActiveElement(full)
        kind, name = full.lower().split(".", 1)
        found.append({"kind": kind, "name": name, "is_on": active.Enabled, "properties": {}})
        active.Enabled = True
    _switch_on_in_steps(circuit, [element for element in found if element["kind"] == "capacitor"])
    for element in found:
        kind = element["kind"]
        values = element["properties"]
        circuit.SetActiveElement(f"{kind}.{element['name']}")
        values |= {name: active.Properties(name).Val for name in properties[kind]}
        buses = [] if kind.endswith("control") else active.BusNames
        element["count"] = active.NumPhases
        element["buses"] = [bus.split(".")[0].lower() for bus in buses]
        element["nodes"] = np.reshape(active.NodeOrder, (len(buses), -1)).tolist() if buses else []
        element["siemens"] = np.asarray(active.Yprim).tolist() if kind in _WITH_MATRIX else []
        if kind == "transformer":
            values |= _tap_ranges(circuit.Transformers, element["name"])
        if kind == "line" and values["units"].lower() == "none" and values["linecode"]:
            circuit.SetActiveClass("linecode")
            circuit.ActiveClass.Name = values["linecode"]
            values["units"] = circuit.ActiveDSSElement.Properties("units").Val
    return found


def _switch_on_in_steps(circuit: Any, banks: list[dict[str, Any]]) -> None:
    """Give each bank its `steps_on`, and its `sizes` as stated and with 1, 2, ... steps on.

    The matrices are then built with all steps on.
    """
    capacitors = circuit.Capacitors
    for bank in banks:
        capacitors.Name = bank["name"]
        bank["properties"] |= {"steps_on": int(sum(capacitors.States)), "sizes": []}
        bank["properties"]["steps"] = capacitors.NumSteps
    for steps_on in range(max((bank["properties"]["steps"] for bank in banks), default=0) + 1):
        waiting = [bank for bank in banks if bank["properties"]["steps"] >= steps_on]
        for bank in waiting if steps_on else ():
            states = [int(step < steps_on) for step in range(bank["properties"]["steps"])]
            dss.DSS.Text.Command = f'edit "capacitor.{bank["name"]}" states={states}'
        circuit.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        for bank in waiting:
            circuit.SetActiveElement(f"capacitor.{bank['name']}")
            bank["properties"]["sizes"].append(float(np.abs(circuit.ActiveCktElement.Yprim).max()))


def _tap_ranges(trafos: Any, name: str) -> dict[str, list[float]]:
    trafos.Name = name
    rows = []
    for winding in range(trafos.NumWindings):
        trafos.Wdg = winding + 1
        rows.append((trafos.MinTap, trafos.MaxTap, trafos.NumTaps))
    return dict(zip(("mintap", "maxtap", "numtaps"), np.array(rows).T.tolist(), strict=True))


if __name__ == "__main__":
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as answer:
        # What the engine prints must not get between the answers.
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        json.dump(findings(**json.load(sys.stdin), progress=answer), answer)
