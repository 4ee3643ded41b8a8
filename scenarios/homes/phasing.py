"""Puts consumers and their devices on phases, and gives controlled inverters nodes of their own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from feederlab.agents.devices.kinds import DEVICE_WORDS, STEERABLE
from feederlab.agents.world.population import KINDS, SIZES, Population
from feederlab.core.arrays import Floats, Ints
from feederlab.core.devices import ONE_PHASE_CHARGER_KW, ONE_PHASE_KW
from feederlab.core.notes import Note
from feederlab.core.streams import stream
from feederlab.core.words import counted, listed
from feederlab.grid.inverters import Inverters, InverterSettings
from feederlab.grid.network import Network
from feederlab.grid.phase_impedances import LOW_VOLTAGE_KV
from feederlab.grid.wiring import CONNECTIONS, INVERTERS, PHASES
from feederlab.scenarios.schema.scenario import HouseholdSettings, Scenario

# The field with each kind's size, and the most that is usual on one phase.
_SIZES = {
    "ev": ("charger_kw", ONE_PHASE_CHARGER_KW),
    "pv": ("peak_kw", ONE_PHASE_KW),
    "battery": ("power_kw", ONE_PHASE_KW),
    "heat_pump": ("power_kw", ONE_PHASE_KW),
}


def on_phases(
    scenario: Scenario, network: Network, people: Population, stated: Mapping[str, Floats]
) -> tuple[Network, Population]:
    """Return a three-phase network with the nodes that the consumers need, and them at those.

    Args:
        scenario: Says how to deal out the phases that the grid leaves open.
        network: On three phases.
        people: Each at its junction.
        stated: By kind of device, each one's SHARES. They are NaN for what the
            scenario has added, and 0 for what the grid has without stating its phases.
    """
    homes = scenario.households
    junction = people.node
    all_phases = network.wired.shares[junction]
    is_home = people.kind == KINDS.index("household")
    width = all_phases.shape[1]
    load_shares = stated["load"][:, :width]
    is_split = network.wired.is_split[junction, None]
    draws = stream(scenario.seed, "phases").random((2, people.regular))
    draw, pick = draws[:, people.premises]
    is_stated = load_shares.sum(axis=1) > 0
    share = homes.single_phase_share
    if share is None:
        known = load_shares[is_stated & is_home]
        share = float((known.max(axis=1) == 1).mean()) if len(known) else 0.0
    load_shares = np.where(is_stated[:, None], load_shares, all_phases)
    # One of a consumer's phases is drawn for all that it has on a single one.
    has_phase = load_shares > 0
    picked = (has_phase.cumsum(axis=1) > (pick * has_phase.sum(axis=1))[:, None]).argmax(axis=1)
    # On a 120/240 V service, that is across both legs.
    single = np.where(is_split, all_phases, np.eye(width)[picked])
    is_on_leg = np.zeros(len(junction), dtype=bool)
    if network.wired.has_pairs:
        # So it is on a delta with a centre tap, whose legs are a and b.
        is_on_leg = network.wired.lacks_neutral[junction] & (picked < 2) & (all_phases[:, 3] > 0)
        single[is_on_leg] = np.eye(width)[CONNECTIONS.index("a-b")]
    is_single = ~is_stated & is_home[people.premises] & (draw < share)
    load_shares = np.where(is_single[:, None], single, load_shares)
    network, node = network.with_nodes(junction, load_shares)
    has_only_legs = is_on_leg & (load_shares[:, 2:].sum(axis=1) == 0)
    has_one_phase = has_only_legs | (load_shares.max(axis=1) == 1)
    device_node = {}
    for kind in STEERABLE:
        owners = people.owners(kind)
        given = stated[kind][:, :width]
        spec = getattr(homes, kind, None)
        is_added = np.isnan(given[:, :1])
        if spec is None or spec.phases == 3:
            usual = all_phases[owners]
        elif spec.phases == 1:
            usual = single[owners]
        else:
            is_small = _rated_kw(homes, people, kind)[:, None] <= _SIZES[kind][1]
            is_alone = has_one_phase[owners, None]
            usual = np.where(is_added & (is_alone | is_small), single[owners], all_phases[owners])
        shares = np.where(given.sum(axis=1, keepdims=True) > 0, given, usual)
        network, nodes = network.with_nodes(junction[owners], shares)
        if (nodes != node[owners]).any():
            device_node[kind] = nodes
    return network, replace(people, node=node, device_node=device_node)


def with_load_laws(network: Network, people: Population, law: Ints) -> tuple[Network, Population]:
    """Give the base loads that follow a `law` of voltage nodes apart from all devices."""
    wiring = network.wired
    network, node = network.with_nodes(
        wiring.junction[people.node], wiring.shares[people.node], law
    )
    device_node = {kind: people.nodes_of(kind) for kind in STEERABLE}
    return network, replace(people, node=node, device_node=device_node)


def _rated_kw(homes: HouseholdSettings, people: Population, kind: str) -> Floats:
    """Return the size of each device of a kind that the scenario has added."""
    spec = getattr(homes, kind)
    field = _SIZES[kind][0]
    name = next(name for name, sized in SIZES.items() if sized == (kind, field))
    kw = people.size(name, getattr(spec, field))
    if kind == "heat_pump":
        kw = kw + people.size("backup_kw", spec.backup_kw)
    return np.broadcast_to(kw, len(people.owners(kind)))


def with_inverters(
    settings: InverterSettings, network: Network, people: Population, share: Floats | float = 1.0
) -> tuple[Network, Population]:
    """Return the network with the PV systems' control, and the consumers with their PV at it.

    `share` is each inverter's rating, as a share of its panels' peak.
    """
    at = people.nodes_of("pv")
    wiring = network.wired
    network, nodes = network.with_nodes(wiring.junction[at], wiring.shares[at], INVERTERS)
    kv = network.net.bus.vn_kv[people.bus[people.pv_owner]].to_numpy(dtype=float)
    inverters = Inverters.of(settings, nodes, share * people.pv_peak_kw, kv)
    return (
        replace(network, inverters=inverters),
        replace(people, device_node=people.device_node | {"pv": nodes}),
    )


def phase_notes(homes: HouseholdSettings, network: Network, people: Population) -> Iterator[Note]:
    """Yield who is on a single phase, or that the fields which say so have no effect."""
    if network.phases == 1:
        fields = ["single_phase_share"] if homes.single_phase_share else []
        fields += [f"{kind}.phases" for kind in _SIZES if getattr(homes, kind).phases == 1]
        if any(place.phase for place in homes.places):
            fields.append("places.phase")
        if fields:
            yield Note.decisive(
                "phases-without-effect",
                f"households.{fields[0]} has no effect on a balanced run; set grid.phases: 3.",
            )
        return
    parts = []
    wiring = network.wired
    is_on = wiring.spread @ wiring.feeding_phases.astype(float) > 0
    is_alone = is_on & (is_on.sum(axis=1, keepdims=True) == 1)
    for kind, word in {"load": "consumer", **DEVICE_WORDS}.items():
        counts = is_alone[people.nodes_of(kind)].sum(axis=0)
        if counts.any():
            by_phase = ", ".join(
                f"{count:,} on {phase}" for count, phase in zip(counts, PHASES, strict=True)
            )
            parts.append(
                f"{counts.sum():,} of {counted(len(people.owners(kind)), word)} ({by_phase})"
            )
    if parts:
        yield Note.assumed(
            "single-phase",
            f"On a single phase: {listed(parts)}. A phase that the grid does not state is the "
            "home's own, or else drawn from the seed.",
        )
    elif network.wired.is_even:
        yield Note.info(
            "all-on-three-phases",
            "Everything is on all three phases, so the result is the balanced one; "
            "households.single_phase_share and households.ev.phases: 1 change that.",
        )
    if wiring.is_split.any():
        yield Note.info(
            "split-phase",
            "On a 120/240 V service, a home's devices lie across both legs, s1 and s2, and count "
            "towards the phase that feeds it. Two like loads on the legs of one bus are one home.",
        )
    # A home that stands behind a transformer which the grid leaves out has its usual service.
    is_direct = np.zeros(len(wiring.conductors), dtype=bool)
    is_direct[network.bus_nodes] = network.net.bus.vn_kv[network.bus_ids] < LOW_VOLTAGE_KV
    is_on_one = is_alone.any(axis=1) & (is_direct & ~wiring.is_split)[wiring.junction]
    for kind, (field, most_kw) in _SIZES.items():
        on_one_kw = _rated_kw(homes, people, kind)[is_on_one[people.nodes_of(kind)]]
        is_added = getattr(homes, kind).share or homes.count_of(kind) or homes.places
        if is_added and (kw := on_one_kw.max(initial=0.0)) > ONE_PHASE_CHARGER_KW:
            yield Note.decisive(
                "large-on-one-phase",
                f"households.{kind}.{field} puts {kw:.3g} kW on a single phase, where up to "
                f"{most_kw:g} kW is usual; lower it, or set households.{kind}.phases: 3.",
            )


def inverter_notes(settings: InverterSettings, network: Network) -> Iterator[Note]:
    """Yield what qualifies the inverters' control."""
    if settings.is_active and not network.inverters:
        yield Note.info(
            "setting-without-effect",
            "dso.inverters has no effect, as there is no PV system or no grid.",
        )
    elif settings.volt_watt:
        yield Note.info(
            "volt-watt",
            "Volt-watt acts after each clearing, and no design plans with it. What it takes counts "
            "as curtailed PV, and is volt_watt_kwh in the summary.",
        )
