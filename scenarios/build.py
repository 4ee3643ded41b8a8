"""Turns a scenario's fields into the world that its agents live in."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederlab.agents.world.base_load import OwnLoads
from feederlab.agents.world.choosing import drawn_consumers, with_further_meters
from feederlab.agents.world.outcomes import Series, World
from feederlab.agents.world.population import Population
from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock
from feederlab.core.currency import DEFAULT_CURRENCY, in_its_currency
from feederlab.core.devices import PvSpec
from feederlab.core.forecast_errors import draw_errors
from feederlab.core.notes import Note
from feederlab.core.reads import Occasion, in_case_of, recording
from feederlab.core.streams import stream
from feederlab.grid.limits import Limits
from feederlab.grid.network import Network
from feederlab.grid.powerflow import PowerFlow
from feederlab.scenarios.homes.base_loads import (
    meter_names,
    meter_notes,
    with_meters,
    with_yearly_loads,
)
from feederlab.scenarios.homes.fitted import (
    fit_notes,
    shape_factor,
    unexplained_factor,
    with_fitted_sizes,
)
from feederlab.scenarios.homes.nature import Nature
from feederlab.scenarios.homes.phasing import inverter_notes, phase_notes
from feederlab.scenarios.homes.population import (
    connect_population,
    kept_devices,
    kept_pv,
    placed_loads,
)
from feederlab.scenarios.homes.spot_loads import shared_among_homes
from feederlab.scenarios.homes.world_notes import home_notes, population_notes
from feederlab.scenarios.network.connections import HOME_KVAR_PER_KW, listed_loads
from feederlab.scenarios.network.grid_notes import limit_notes
from feederlab.scenarios.network.grids import Feeder, GridSettings, grid_inputs, load_feeder
from feederlab.scenarios.schema.inputs import InputLog, with_section
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.series.own_data import own_meters, own_prices, own_sessions
from feederlab.scenarios.series.profiles import STANDARD, Profiles, quarter_hours, standard_profile
from feederlab.scenarios.series.volatile_price import volatile_price
from feederlab.scenarios.series.weather import RunWeather
from feederlab.scenarios.size import refuse_too_large

_ANY_CHARGER_KW = 1000.0


def build_limits(grid: GridSettings, network: Network | None = None) -> Limits:
    """Return the grid with its solver and limits; or a world's own `network` of that grid."""
    network = network or load_feeder(grid).network
    limits = Limits(PowerFlow(network), grid.max_loading_percent, grid.min_vm_pu, grid.max_vm_pu)
    if not grid.has_limits:
        limits.lift()
    return limits


def grid_notes(grid: GridSettings, elements: bool = True) -> list[Note]:
    """Return the notes on a grid and its limits, and if asked on its loads and generators."""
    feeder = load_feeder(grid)
    limits = list(
        limit_notes(feeder.network, grid.max_loading_percent, grid.min_vm_pu, grid.max_vm_pu)
    )
    if not grid.has_limits:
        text = "grid.has_limits is off, so no loading and no voltage counts as a broken limit."
        limits = [Note.decisive("limits-lifted", text)]
    return [*(feeder.element_notes if elements else ()), *limits, *feeder.network_notes]


@in_its_currency
def build_world(scenario: Scenario) -> World:
    """Return the consumers and the series of a scenario."""
    clock = Clock(scenario.start, scenario.days, scenario.step_minutes, scenario.timezone)
    feeder = load_feeder(scenario.grid)
    data = scenario.data
    with recording(None):
        refuse_too_large(scenario, feeder, clock)
    log = InputLog(grid_inputs(scenario.grid))
    profiles = Profiles(clock, feeder.profiles, feeder.shapes)
    # The chargers are not known yet, and cap the requests further down.
    sessions = own_sessions(data.sessions, clock, _ANY_CHARGER_KW, log) if data.sessions else None
    cars = sessions.arrival.shape[1] if sessions else None
    meter_kw = np.zeros((clock.steps, 0))
    is_net = np.zeros(0, dtype=bool)
    if data.meters:
        named = [
            place.name or "" for place in scenario.households.places for _ in range(place.count)
        ]
        meter_kw, is_net = own_meters(data.meters, clock, log, named if any(named) else ())
    loads = feeder.loads
    if scenario.consumers:
        loads = listed_loads(scenario.consumers)
    elif scenario.households.spot_loads:
        loads = shared_among_homes(scenario.households.spot_loads, feeder, log)
    loads = placed_loads(scenario, loads, max(cars or 0, len(is_net))).reset_index(drop=True)
    if not data.meters:
        loads = with_yearly_loads(scenario, loads, profiles)
    names = sorted(set(loads.profile.unique())) or ["G0-A"]
    if data.meters:
        loads = with_meters(loads, meter_kw, is_net)
        homes = int((loads.kind == "household").sum())
        meter_kwh = meter_kw * clock.step_hours
        for note in meter_notes(meter_kwh, is_net, homes, scenario.grid.load_scale):
            log.note(data.meters.file, note)
    weather = RunWeather(data.weather, clock, log) if data.weather else None
    if weather and weather.is_southern:
        scenario = _with_roofs_facing_north(scenario, log)
    soil_c = _soil_c(scenario, weather)
    has_sun = weather is not None and weather.has_sun and not data.pv
    devices = feeder.devices[kept_devices(scenario, feeder, loads)]
    pv = kept_pv(scenario, feeder, loads)
    placed = replace(feeder, loads=loads, devices=devices, pv=pv)
    profile_names = names + meter_names(len(is_net))
    network, population = connect_population(scenario, placed, profile_names, cars, soil_c, has_sun)
    population = with_fitted_sizes(population, scenario.fit)
    nature = Nature(scenario, placed, population, profiles, weather, clock, log)
    population = nature.with_roofs(population, np.maximum(-meter_kw, 0.0), is_net, len(names))
    wholesale = _wholesale(scenario, profiles, nature, clock, log)
    drawn_kw = np.maximum(meter_kw, 0.0)
    with in_case_of(Occasion.ADJUSTMENT_TRADE):
        lag_one = scenario.forecast.autocorrelation**clock.step_hours
        rng = stream(scenario.seed, "adjustment prices")
        errors = draw_errors(rng, (clock.steps, 1), scenario.prices.adjustment_mape, lag_one)
    shape = shape_factor(scenario.fit, clock.local_times())[:, None]
    series = Series(
        load_p=shape * np.hstack([profiles.loads(names), drawn_kw]),
        load_q=shape * np.hstack([profiles.loads(names, "q"), drawn_kw]),
        pv=nature.pv,
        wind=nature.wind,
        wind_kw=scenario.upstream.wind_kw_per_household * population.households * nature.wind,
        wholesale=wholesale,
        adjustment=wholesale * (1 + errors[:, 0]),
        outside_c=nature.outside_c,
        plants=nature.plants,
        sun=nature.sun,
        soil_c=soil_c,
    )
    seed = scenario.seed
    with in_case_of(Occasion.PLAN):
        published_at = scenario.prices.published_at
    world = World(clock, population, series, network.nodes, scenario.forecast, seed, published_at)
    world.network = network
    world.inputs = log.inputs
    world.has_built_in_pv = nature.is_built_in
    if scenario.households.responding_share < 1:
        _choose_unresponsive(world, 1 - scenario.households.responding_share)
    if sessions:
        world.sessions = sessions.capped(
            population.size("charger_kw", scenario.households.ev.charger_kw)
        )
    is_standard = (np.array(profile_names) == STANDARD)[population.load_profile]
    if (size_kw := population.load_kw * is_standard).any():
        profile = standard_profile(clock) * shape_factor(scenario.fit, quarter_hours(clock))
        kvar_per_kw = HOME_KVAR_PER_KW * scenario.fit.reactive_scale
        world.own_loads = OwnLoads(clock, seed, size_kw, profile, kvar_per_kw)
    if scenario.fit.spread_kw or scenario.fit.cold_spread_kw:
        world.unexplained = unexplained_factor(scenario.fit, world, world.profile_kw(), seed)
    with recording(None):
        world.notes = list(_notes(scenario, feeder, placed, network, population, log))
    return world


def _with_roofs_facing_north(scenario: Scenario, log: InputLog) -> Scenario:
    """Turn the default roofs towards the sun of the southern hemisphere."""
    with recording(None):
        if scenario.households.pv.azimuth != PvSpec().azimuth:
            return scenario
    text = "The site is south of the equator, so the default roofs face north, not south."
    log.notes.append(Note.assumed("roofs-face-north", text))
    return with_section(scenario, "households.pv", scenario.households.pv.facing_north())


def _soil_c(scenario: Scenario, weather: RunWeather | None) -> float:
    """Return the temperature of the soil, which is the year's mean."""
    if weather is not None and weather.year_c is not None:
        return weather.year_c
    with recording(None):
        is_needed = scenario.households.heat_pump.cop == "ground"
        mean_c = scenario.weather.mean_c
    return scenario.weather.mean_c if is_needed else mean_c


def _choose_unresponsive(world: World, share: float) -> None:
    """Draw the consumers who answer nothing. Planners know their cars as those that opt out."""
    people = world.population
    world.unresponsive = with_further_meters(world, drawn_consumers(world, share, "unresponsive"))
    opts_out = people.marked("opt_out", "ev") | world.unresponsive[people.ev_owner]
    marks = {**people.marks, "opt_out": opts_out}
    if "v2g" in marks:
        marks["v2g"] = marks["v2g"] & ~opts_out
    world.population = replace(people, marks=marks)


def _notes(
    scenario: Scenario,
    feeder: Feeder,
    placed: Feeder,
    network: Network,
    population: Population,
    log: InputLog,
) -> Iterator[Note]:
    """Yield a world's notes, given the grid as its source has it and as it has been `placed`."""
    from_the_grid = placed.pv, placed.plants, placed.devices
    yield from grid_notes(scenario.grid, not scenario.consumers or any(map(len, from_the_grid)))
    yield from population_notes(scenario, feeder, placed)
    yield from home_notes(scenario, population)
    yield from fit_notes(scenario.fit)
    if scenario.currency != DEFAULT_CURRENCY:
        yield Note.assumed(
            "currency-relabelled",
            f"The built-in prices, costs and presets are {DEFAULT_CURRENCY} figures. With "
            f"prices.currency they are relabelled as {scenario.currency}, and not converted.",
        )
    yield from log.notes
    yield from phase_notes(scenario.households, network, population)
    if extra := len(population.extra_at):
        yield Note.assumed(
            "further-devices",
            f"Devices that are a home's second or later of their kind: {extra:,}. Each has a meter "
            "of its own, on that home's phases and tariff, and is no part of the home's bill.",
        )
    yield from inverter_notes(scenario.dso.inverters, network)


def _wholesale(
    scenario: Scenario, profiles: Profiles, nature: Nature, clock: Clock, log: InputLog
) -> Floats:
    prices = scenario.prices
    if scenario.data.prices:
        wholesale = own_prices(scenario.data.prices, clock, log)
    elif prices.wholesale is None and prices.built_in == "volatile":
        wholesale = volatile_price(clock, *profiles.regional_yields(*nature.regional))
    elif prices.wholesale is None:
        wholesale = profiles.wholesale(*nature.regional)
    else:
        wholesale = np.resize(prices.wholesale, 24)[clock.local_hours().astype(int)]
    if prices.spread != 1:
        wholesale = wholesale.mean() + prices.spread * (wholesale - wholesale.mean())
    return wholesale
