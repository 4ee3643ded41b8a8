"""Turns a scenario's fields into the world that its agents live in."""

from dataclasses import replace

import numpy as np

from feederlab.agents.world.outcomes import Series, World
from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock
from feederlab.core.errors import InputError
from feederlab.core.forecast_errors import draw_errors
from feederlab.core.streams import stream
from feederlab.core.words import counted
from feederlab.grid.limits import Limits
from feederlab.grid.network import Network
from feederlab.grid.powerflow import PowerFlow
from feederlab.scenarios.connections import HOME_KVAR_PER_KW, listed_loads
from feederlab.scenarios.grid_notes import limit_notes
from feederlab.scenarios.grids import Feeder, GridSettings, grid_inputs, load_feeder
from feederlab.scenarios.inputs import InputLog
from feederlab.scenarios.own_data import own_loads, own_prices, own_sessions, own_yield
from feederlab.scenarios.phasing import inverter_notes, phase_notes
from feederlab.scenarios.population import (
    connect_population,
    kept_devices,
    placed_loads,
    pv_profiles,
)
from feederlab.scenarios.profiles import CONSTANT, WIND_PROFILE, Profiles
from feederlab.scenarios.schema import Scenario, WeatherSettings
from feederlab.scenarios.world_notes import population_notes

# Each such table takes a few GB.
_MOST_VALUES = 200_000_000
_COLDEST_DAY, _WARMEST_HOUR = 20, 15


def build_limits(grid: GridSettings, network: Network | None = None) -> Limits:
    """Return the grid with its solver and limits; or a world's own `network` of that grid."""
    network = network or load_feeder(grid).network
    return Limits(PowerFlow(network), grid.max_loading_percent, grid.min_vm_pu, grid.max_vm_pu)


def grid_notes(grid: GridSettings, elements: bool = True) -> list[str]:
    """Return the notes on a grid and its limits, and if asked on its loads and generators."""
    feeder = load_feeder(grid)
    limits = limit_notes(feeder.network, grid.max_loading_percent, grid.min_vm_pu, grid.max_vm_pu)
    return [*feeder.element_notes * elements, *limits, *feeder.network_notes]


def build_world(scenario: Scenario) -> World:
    """Return the consumers and the series of a scenario."""
    clock = Clock(scenario.start, scenario.days, scenario.step_minutes, scenario.timezone)
    feeder, data = load_feeder(scenario.grid), scenario.data
    _refuse_too_large(scenario, feeder, clock)
    charger_kw, log = scenario.households.ev.charger_kw, InputLog(grid_inputs(scenario.grid))
    sessions = own_sessions(data.sessions, clock, charger_kw, log) if data.sessions else None
    cars = sessions.arrival.shape[1] if sessions else None
    meter_kw = own_loads(data.meters, clock, log) if data.meters else np.zeros((clock.steps, 0))
    loads = listed_loads(scenario.consumers) if scenario.consumers else feeder.loads
    loads = placed_loads(scenario, loads, max(cars or 0, meter_kw.shape[1])).reset_index(drop=True)
    names = sorted(set(loads.profile.unique())) or ["G0-A"]
    meters = [f"meter {number}" for number in range(meter_kw.shape[1])]
    if data.meters:
        homes = np.flatnonzero(loads.kind == "household")
        loads.loc[homes, "profile"] = np.resize(meters, len(homes))
        loads.loc[homes, ["kw", "kvar"]] = 1.0, HOME_KVAR_PER_KW
        _note_meters(data.meters.file, meter_kw * clock.step_hours, len(homes), log)
    kept = kept_devices(scenario, feeder, loads)
    placed = replace(feeder, loads=loads, devices=feeder.devices[kept])
    network, population = connect_population(scenario, placed, names + meters, cars)
    profiles = Profiles(clock, feeder.profiles, feeder.shapes)
    wind_kw = scenario.upstream.wind_kw_per_household * population.households
    prices = scenario.prices
    if data.prices:
        wholesale = own_prices(data.prices, clock, log)
    elif prices.wholesale is None:
        wholesale = profiles.wholesale()
    else:
        wholesale = np.resize(prices.wholesale, 24)[clock.local_hours().astype(int)]
    if prices.spread != 1:
        wholesale = wholesale.mean() + prices.spread * (wholesale - wholesale.mean())
    lag_one = scenario.forecast.autocorrelation**clock.step_hours
    rng = stream(scenario.seed, "adjustment prices")
    errors = draw_errors(rng, (clock.steps, 1), prices.adjustment_mape, lag_one)
    wind = (
        own_yield(data.wind, clock, log, "wind")
        if data.wind
        else profiles.generation([WIND_PROFILE])[:, 0]
    )
    pv = profiles.generation(pv_profiles(feeder))
    if data.pv:
        pv[:] = own_yield(data.pv, clock, log)[:, None]
    plants = profiles.generation([name or CONSTANT for name in feeder.plants.profile])
    follows_wind = (feeder.plants.kind == "wind") & (
        (feeder.plants.profile == "") | bool(data.wind)
    )
    plants[:, follows_wind.to_numpy(dtype=bool)] = wind[:, None]
    series = Series(
        load_p=np.hstack([profiles.loads(names), meter_kw]),
        load_q=np.hstack([profiles.loads(names, "q"), meter_kw]),
        pv=pv,
        wind=wind,
        wind_kw=wind_kw * wind,
        wholesale=wholesale,
        adjustment=wholesale * (1 + errors[:, 0]),
        outside_c=_outside_c(scenario.weather, clock),
        plants=plants,
    )
    nodes, seed = network.nodes, scenario.seed
    world = World(clock, population, series, nodes, scenario.forecast, seed, prices.published_at)
    world.network, world.sessions, world.inputs = network, sessions, log.inputs
    uses_elements = not scenario.consumers or any(
        map(len, (feeder.pv, feeder.plants, placed.devices))
    )
    world.notes = grid_notes(scenario.grid, uses_elements)
    world.notes += [*population_notes(scenario, feeder, placed), *log.notes]
    world.notes += phase_notes(scenario.households, network, population)
    world.notes += inverter_notes(scenario.dso.inverters, network)
    return world


def _note_meters(file: str, meter_kwh: Floats, homes: int, log: InputLog) -> None:
    meters = meter_kwh.shape[1]
    if meters > homes:
        log.note(
            file,
            f"It has {counted(meters, 'meter')} for {counted(homes, 'home')}, so the last "
            f"{meters - homes:,} are not used, with {meter_kwh[:, homes:].sum():,.0f} of "
            f"{meter_kwh.sum():,.0f} kWh; households.count: {meters} uses all",
        )
    elif meters < homes:
        log.note(
            file,
            f"It has {counted(meters, 'meter')} for {homes:,} homes, so some homes have the same "
            "load, and their peaks coincide",
        )


def _refuse_too_large(scenario: Scenario, feeder: Feeder, clock: Clock) -> None:
    homes = scenario.households.count or sum(own.count for own in scenario.households.places)
    consumers = homes + len(feeder.loads) + len(scenario.consumers)
    for what, size, most in (
        ("steps times buses", clock.steps * feeder.network.conductors, _MOST_VALUES),
        ("days times consumers", clock.days * consumers, _MOST_VALUES // 2),
        (
            "recorded meter readings",
            clock.steps * consumers * (scenario.record.consumers or scenario.record.devices),
            _MOST_VALUES,
        ),
    ):
        if size > most:
            raise InputError(
                f"the run has {size:,} {what}, and the limit is {most:,}; lower days or "
                "households.count, or raise step_minutes"
            )


def _outside_c(weather: WeatherSettings, clock: Clock) -> Floats:
    day = np.asarray(clock.local_times().dayofyear)
    hour = clock.local_hours() + clock.step_hours / 2
    season = np.cos(2 * np.pi * (day - _COLDEST_DAY) / 365.25)
    daily = np.cos(2 * np.pi * (hour - _WARMEST_HOUR) / 24)
    return np.asarray(weather.mean_c - weather.season_k * season + weather.day_k * daily)
