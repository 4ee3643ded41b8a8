"""What the power flow's model of a grid cannot see, or has to assume: phases and tap changers."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from feederlab.core.notes import Note
from feederlab.core.words import some_of
from feederlab.grid.network import Network
from feederlab.grid.phase_impedances import LOW_VOLTAGE_KV, assumptions
from feederlab.grid.regulators import TAP_CONTROL, TapChanger, tap_problem
from feederlab.grid.relays import CAPACITOR_SWITCH, REGULATOR
from feederlab.scenarios.network.stated_phases import states_phases

_NOMINAL_V, _USUAL_KV = 230.0, (0.405, 0.45)


def model_notes(network: Network, net: Any, obstacle: str | None = None) -> Iterator[Note]:
    """Yield the notes on a network and its source. An `obstacle` keeps it from three phases."""
    levels_kv = sorted(set(net.bus.vn_kv[network.bus_ids]))
    cure = (
        f"It has no three-phase model, as {obstacle}" if obstacle else "grid.phases: 3 checks each"
    )
    if network.phases > 1:
        yield from assumptions(network.net)
    elif states_phases(net):
        yield Note.decisive(
            "stated-phases-ignored",
            "The power flow is balanced, though the grid states its customers' phases. A single "
            f"phase can break a limit that this run sees as kept. {cure}.",
        )
    elif levels_kv[0] < LOW_VOLTAGE_KV:
        yield Note.assumed(
            "balanced-flow",
            "The power flow is balanced, so it cannot see a single phase that breaks a limit, as "
            f"under single-phase chargers or PV. {cure}.",
        )
    for kv in (level for level in levels_kv if _USUAL_KV[0] < level < _USUAL_KV[1]):
        volts = 1000 * kv / 3**0.5
        low, high = (share * _NOMINAL_V / volts for share in (0.9, 1.1))
        yield Note.info(
            "voltage-base",
            f"At low voltage, 1 pu is the grid's {1000 * kv:.0f} V, or {volts:.0f} V a phase. For "
            f"230 V ± 10%, set grid.min_vm_pu: {low:.3f} and grid.max_vm_pu: {high:.3f}.",
        )
    yield from _tap_notes(network, net)


def _compensation(tap: TapChanger) -> str:
    compensates = tap.regulator and (tap.regulator.line_ohm or tap.regulator.size_ohm)
    return ", with line-drop compensation" if compensates else ""


def _tap_notes(network: Network, net: Any) -> Iterator[Note]:
    acting = [
        f"{tap.kind} {tap.index} ({tap.band_pu[0]:.5g} to {tap.band_pu[1]:.5g} pu at "
        f"{network.single_line.label(tap.watched)}, taps {tap.ends[0]:g} to {tap.ends[1]:g} of "
        f"{100 * abs(tap.step):.3g}%{_compensation(tap)})"
        for tap in network.tap_changers
    ]
    switches = [network.named("shunt", switch.index) for switch in network.capacitor_switches]
    if switches:
        text = f"Capacitors are switched within each step: {some_of(switches)}."
        yield Note.info("capacitor-switches", text)
    if network.phases == 1 and (REGULATOR in net or CAPACITOR_SWITCH in net):
        yield Note.decisive(
            "relays-need-three-phases",
            "On a balanced run, regulators have no line-drop compensation, and capacitors are not "
            "switched. grid.phases: 3 runs both as stated.",
        )
    if acting:
        yield Note.info("tap-changers", f"Tap changers act within each step: {some_of(acting)}.")
    if any(tap.busbar is not None for tap in network.tap_changers):
        yield Note.decisive(
            "remote-tap-changer",
            "A tap changer that measures far away can push other feeders out of their limits. No "
            "design moves a tap on purpose, so the DSO then dims or sheds load there.",
        )
    running = {(tap.kind, tap.index) for tap in network.tap_changers}
    for row in net.get(TAP_CONTROL, pd.DataFrame()).itertuples():
        if (row.element, row.element_index) not in running:
            cause = tap_problem(net[row.element].loc[row.element_index]) or "it is not supplied"
            yield Note.decisive(
                "tap-controller-not-run",
                f"The tap controller of {row.element} {row.element_index} is not run, as {cause}.",
            )
