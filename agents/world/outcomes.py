"""Load, weather and prices in each step: what really happens, and what was forecast."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from feederlab.agents.world.base_load import OwnLoads
from feederlab.agents.world.driving import Driving
from feederlab.agents.world.ev_sessions import Sessions, draw_sessions
from feederlab.agents.world.population import Population
from feederlab.agents.world.publication import Publication, put_back
from feederlab.core.arrays import Bools, Floats, Ints, size_of, sum_by
from feederlab.core.clock import Clock
from feederlab.core.devices import EvSpec
from feederlab.core.forecast_errors import draw_errors
from feederlab.core.notes import Note
from feederlab.core.reads import Occasion, arises, in_case_of
from feederlab.core.settings import Settings, setting
from feederlab.core.streams import stream
from feederlab.grid.network import Network


class ForecastSettings(Settings):
    """How far outcomes differ from forecasts: outcome = forecast * (1 + error)."""

    load_mape: float = setting(0.08, "", "Mean absolute error of each bus's load", ge=0, le=0.5)
    pv_mape: float = setting(0.10, "", "The same for PV, one error for the feeder", ge=0, le=0.5)
    wind_mape: float = setting(0.10, "", "The same for upstream wind", ge=0, le=0.5)
    autocorrelation: float = setting(
        0.8, "", "Correlation between errors one hour apart", ge=0, lt=1
    )
    bus_correlation: float = setting(
        0.5, "", "Correlation between the load errors of two buses", ge=0, le=1
    )
    profiles_are: Literal["outcome", "forecast"] = setting(
        "outcome", "", "Which of the two the profiles give; the errors make the other"
    )


@dataclass(frozen=True)
class Series:
    """One row for each step. Profiles have one column each, in per unit.

    Attributes:
        plants: A column for each of the population's plants.
        sun: The yield of PV generators, if that is not the mean of the PV profiles.
        soil_c: The temperature of the ground.
    """

    load_p: Floats
    load_q: Floats
    pv: Floats
    wind: Floats
    wind_kw: Floats
    wholesale: Floats
    adjustment: Floats
    outside_c: Floats
    plants: Floats | None = None
    sun: Floats | None = None
    soil_c: float = 9.5


class World:
    """Outcomes and forecasts. An agent may read an outcome only once its step has come.

    Attributes:
        publication: When wholesale prices become known; None if designs know them all ahead.
        sessions: The user's own charging sessions, if any.
        own_loads: The base load that homes draw around their profile, which is then its forecast.
        unexplained: Each step's factor on all base loads that no forecast knows of, if any.
        unresponsive: Marks the consumers who answer no price and no signal, if there are any.
        has_built_in_pv: Whether some PV follows SimBench's profiles.
        notes: What was assumed or left out in making it.
        inputs: The records of the files that it was made from.
        network: The grid, with a node for each way in which these consumers are connected.
    """

    def __init__(
        self,
        clock: Clock,
        population: Population,
        series: Series,
        nodes: int,
        forecast: ForecastSettings,
        seed: int,
        published_at: int | None = None,
    ) -> None:
        self.clock = clock
        self.population = population
        self.series = series
        self.publication = None if published_at is None else Publication(clock, published_at)
        self._known_prices = series.wholesale if published_at is None else series.wholesale.copy()
        self.begin(0)
        self.nodes = nodes
        self.forecast = forecast
        self.seed = seed
        profiles = series.load_p.shape[1]
        self.own_loads: OwnLoads | None = None
        self.unexplained: Floats | None = None
        # The last step that `own_loads` was asked for, and its answer.
        self._last_above_kw: tuple[int, Floats] = -1, np.zeros(0)
        cell = population.load_profile * nodes + population.node
        self._node_kw, self._node_kvar = (
            sum_by(cell, size, profiles * nodes).reshape(profiles, nodes)
            for size in (population.load_kw, population.load_kvar)
        )
        self.network: Network | None = None
        self.unresponsive: Bools | None = None
        self.has_built_in_pv = True
        self.sessions: Sessions | None = None
        self.notes: list[Note] = []
        self.inputs: list[Any] = []
        self._is_wind = np.array([plant.kind == "wind" for plant in population.plants], dtype=bool)
        self._factors: dict[int, Floats] = {}
        self._exact = np.ones(nodes + 2)

    @property
    def known_prices(self) -> Floats:
        """Every step's wholesale price as it is known or expected in the present step."""
        arises(Occasion.PLAN)
        return self._known_prices

    @known_prices.setter
    def known_prices(self, prices: Floats) -> None:
        self._known_prices = prices

    def begin(self, step: int) -> None:
        """Take in the prices that are published in a step. Later days repeat the last known."""
        if self.publication and self.publication.last(step) == step:
            end = self.publication.known_until(step)
            steps = put_back(self.clock, np.arange(self.clock.steps), end)
            self._known_prices[:] = self.series.wholesale[steps]

    def adjustment_price(self, step: int) -> float:
        """Return the price of energy that is traded within a step, in EUR/kWh."""
        arises(Occasion.ADJUSTMENT_TRADE)
        return float(self.series.adjustment[step])

    def profile_kw(self) -> Floats:
        """Return the feeder's base load in each step, as its profiles alone give it."""
        return np.asarray(self.series.load_p @ self._node_kw.sum(axis=1))

    def load_kw(self, step: int, forecast: bool = False) -> Floats:
        """Return each consumer's base load."""
        people = self.population
        kw = people.load_kw * self.series.load_p[step].take(people.load_profile)
        if self.own_loads and not forecast:
            kw += self._above_profile_kw(step)
        factor = self._factor(step, forecast)
        # Factors of one need not be looked up for every consumer.
        return np.asarray(kw if factor is self._exact else kw * factor.take(people.node))

    def node_load_kw(self, step: int, forecast: bool = False) -> Floats:
        """Return the base load at each node."""
        kw: Floats = self.series.load_p[step] @ self._node_kw
        if self.own_loads and not forecast:
            kw += sum_by(self.population.node, self._above_profile_kw(step), self.nodes)
        return kw * self._factor(step, forecast)[: self.nodes]

    def node_load_kvar(self, step: int, forecast: bool = False) -> Floats:
        """Return the reactive power at each node. That of inverters is not in it."""
        kvar: Floats = self.series.load_q[step] @ self._node_kvar
        if self.own_loads and not forecast:
            more_kw = sum_by(self.population.node, self._above_profile_kw(step), self.nodes)
            kvar += self.own_loads.kvar_per_kw * more_kw
        return kvar * self._factor(step, forecast)[: self.nodes]

    def pv_kw(self, step: int, forecast: bool = False) -> Floats:
        """Return what each PV system can give."""
        yields = np.minimum(self.series.pv[step] * self._factor(step, forecast)[-2], 1.0)
        return np.asarray(self.population.pv_peak_kw * yields.take(self.population.pv_profile))

    def net_forecast_kw(self, steps: Ints, consumers: Ints) -> Floats:
        """Return some consumers' base load less PV: measured in the first step, then forecast."""
        people = self.population
        series = self.series
        columns, place = np.unique(people.node[consumers], return_inverse=True)
        columns = np.append(columns, -2)
        factors = np.ones((len(steps), len(columns)))
        factors[0] = self._factor(int(steps[0]), forecast=False)[columns]
        if len(steps) > 1 and not self._profiles_are_forecast:
            self._look_up_errors(steps[1:], columns, factors[1:])
        kw = series.load_p[steps][:, people.load_profile[consumers]] * people.load_kw[consumers]
        kw *= factors[:, place]
        if self.own_loads:
            kw[0] = self.load_kw(int(steps[0]))[consumers]
        if len(people.pv_owner):
            systems = np.minimum(people.pv_owner.searchsorted(consumers), len(people.pv_owner) - 1)
            has_pv = people.pv_owner[systems] == consumers
            yields = np.minimum(series.pv[steps] * factors[:, -1:], 1.0)
            kw[:, has_pv] -= (
                yields[:, people.pv_profile[systems[has_pv]]] * people.pv_peak_kw[systems[has_pv]]
            )
        return np.asarray(kw)

    def wind_kw(self, step: int, forecast: bool = False) -> float:
        """Return the upstream wind power allotted to the feeder."""
        return float(self.series.wind_kw[step] * self._wind_factor(step, forecast))

    def yields(self, step: int, forecast: bool = False) -> list[float]:
        """Return the share of their capacity that PV and wind generators can give."""
        pv = self._factor(step, forecast)[-2]
        wind = self._wind_factor(step, forecast)
        sun = self.series.pv[step].mean() if self.series.sun is None else self.series.sun[step]
        return [min(sun * pv, 1.0), min(self.series.wind[step] * wind, 1.0)]

    def plant_yields(self, step: int, forecast: bool = False) -> Floats:
        """Return the share of its capacity that each of the grid's own plants can give."""
        if self.series.plants is None:
            return np.zeros(0)
        error = np.where(self._is_wind, self._wind_factor(step, forecast), 1.0)
        return np.asarray(np.clip(self.series.plants[step] * error, 0.0, 1.0))

    def draw_sessions(self, spec: EvSpec, seed: int) -> Sessions:
        """Draw a run's charging sessions, each by the size and the place of its charger."""
        people = self.population
        owners = people.ev_owner
        # Further cars are drawn in batches of a fixed size, so that one more changes no other.
        first = int(owners.searchsorted(people.regular))
        batches = [self._sessions_of(spec, seed, slice(first), owners[:first])]
        for number, start in enumerate(range(first, len(owners), people.regular)):
            count = min(people.regular, len(owners) - start)
            batch_seed = int(stream(seed, "further cars", number).integers(2**32))
            cars = slice(start, start + count)
            batches.append(self._sessions_of(spec, batch_seed, cars, np.arange(count)))
        if len(batches) == 1:
            return batches[0]
        names = vars(batches[0])
        return Sessions(**{n: np.hstack([vars(batch)[n] for batch in batches]) for n in names})

    def _sessions_of(self, spec: EvSpec, seed: int, batch: slice, drawn_as: Ints) -> Sessions:
        people = self.population
        cars = drawn_as, people.regular, size_of(people.size("charger_kw", spec.charger_kw), batch)
        driving = None
        if spec.km_per_year:
            starts = self.clock.day_starts
            driving = Driving(
                size_of(people.size("km_per_year", spec.km_per_year), batch),
                size_of(people.size("car_kwh", spec.battery_kwh), batch),
                np.add.reduceat(self.series.outside_c, starts[:-1]) / np.diff(starts),
            )
        drawn = draw_sessions(spec, self.clock, seed, *cars, driving)
        if people.ev_at_work is None:
            return drawn
        at_work = draw_sessions(
            spec.model_copy(update={"behaviour": "workplace"}), self.clock, seed, *cars
        )
        mixed = {
            name: np.where(people.ev_at_work[batch], theirs, vars(drawn)[name])
            for name, theirs in vars(at_work).items()
        }
        return replace(drawn, **mixed)

    def draw_factors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draw outcome / forecast for (steps, ...): every node's load, then PV, then wind."""
        arises(Occasion.WIND_ERROR)
        return self._drawn_factors(rng, shape)

    def _drawn_factors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        errors = self.forecast
        lag_one = errors.autocorrelation**self.clock.step_hours
        # A bus has one error, whatever its phases.
        wiring = self.network and self.network.wiring
        buses = len(wiring.conductors) if wiring else self.nodes
        load = draw_errors(rng, (*shape, buses), errors.load_mape, lag_one, errors.bus_correlation)
        with in_case_of(Occasion.WIND_ERROR):
            wind_mape = errors.wind_mape
        parts = (
            load.take(wiring.junction, axis=-1) if wiring else load,
            draw_errors(rng, (*shape, 1), errors.pv_mape, lag_one),
            draw_errors(rng, (*shape, 1), wind_mape, lag_one),
        )
        return 1 + np.concatenate(parts, axis=-1)

    def _above_profile_kw(self, step: int) -> Floats:
        """Return by how much each consumer's base load exceeds its profile."""
        if self.own_loads and self._last_above_kw[0] != step:
            self._last_above_kw = step, self.own_loads.above_profile_kw(step)
        return self._last_above_kw[1]

    def _wind_factor(self, step: int, forecast: bool) -> float:
        factor = self._error_factor(step, forecast)
        if factor is not self._exact:
            arises(Occasion.WIND_ERROR)
        return float(factor[-1])

    def _factor(self, step: int, forecast: bool) -> Floats:
        """Return the factors by which the profiles become the forecast or the outcome."""
        factor = self._error_factor(step, forecast)
        if self.unexplained is None or forecast:
            return factor
        return np.append(self.unexplained[step] * factor[: self.nodes], factor[self.nodes :])

    @cached_property
    def _profiles_are_forecast(self) -> bool:
        return self.forecast.profiles_are == "forecast"

    def _error_factor(self, step: int, forecast: bool) -> Floats:
        if forecast == self._profiles_are_forecast:
            return self._exact
        day = self.clock.day_of(step)
        factor: Floats = self._factors_on(day)[step - self.clock.day_starts[day]]
        return factor

    def _look_up_errors(self, steps: Ints, columns: Ints, factors: Floats) -> None:
        """Write some columns of the errors' factors into `factors`, (steps, columns)."""
        starts = self.clock.day_starts
        days = starts.searchsorted(steps, side="right") - 1
        for day in dict.fromkeys(days.tolist()):
            is_on_day = days == day
            rows = steps[is_on_day, None] - starts[day]
            factors[is_on_day] = self._factors_on(day)[rows, columns]

    def _factors_on(self, day: int) -> Floats:
        """Return the factors that make a day's outcome of its forecast, or the other way round."""
        if day not in self._factors:
            # Each day's forecast is new, and so are its errors.
            steps = len(self.clock.day_steps(day))
            drawn = self._drawn_factors(stream(self.seed, "forecast errors", day), (steps,))
            self._factors = {
                near: self._factors[near] for near in self._factors if abs(near - day) < 4
            }
            self._factors[day] = drawn if self._profiles_are_forecast else 1 / drawn
        return self._factors[day]
