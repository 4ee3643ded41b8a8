"""Records the power at the places of `data.measured`, and sets it beside what was measured."""

import math

import numpy as np
import pandas as pd

from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.core.errors import in_section
from feederlab.grid.gauges import gauge_at
from feederlab.grid.network import Network
from feederlab.grid.powerflow import Flow
from feederlab.results.match import errors_of
from feederlab.results.summary import Match
from feederlab.scenarios.schema.inputs import InputLog
from feederlab.scenarios.schema.measured_settings import Measured
from feederlab.scenarios.series.measured import SECTION, Channel, Quantity, measured_channels

_YEAR_HOURS = 8760.0
# A run of so many hours counts as a year.
_NEARLY_A_YEAR = 52 * 7 * 24


class MeasuredRecord:
    """The table `measured`, and the summary's figures of that name.

    Attributes:
        channels: What the file has. Yearly figures have none.
        gauges: The places by their names, and `kva` their complex power in each step.
    """

    def __init__(self, settings: Measured, network: Network, world: World, scored: range) -> None:
        self._settings = settings
        self._clock = clock = world.clock
        self._scored = slice(scored.start, scored.stop)
        self.channels: list[Channel] = []
        if settings.file:
            log = InputLog(world.inputs, world.notes)
            self.channels = measured_channels(settings, network, clock.zone.key, log)
            self.gauges = {channel.gauge.name: channel.gauge for channel in self.channels}
        else:
            with in_section(SECTION):
                gauge = gauge_at(network, settings.at, has_currents=False)
            self.gauges = {gauge.name: gauge}
        self.kva = {name: np.zeros(clock.steps, dtype=complex) for name in self.gauges}
        self._current_kva = {name: np.zeros(clock.steps) for name in self.gauges}

    def append(self, step: int, flow: Flow) -> None:
        """Add a step."""
        for name, gauge in self.gauges.items():
            self.kva[name][step] = gauge.kva(flow)
            if len(gauge.rows):
                self._current_kva[name][step] = gauge.current_kva(flow)

    def simulated(self, place: str, unit: Quantity) -> Floats:
        """Return a quantity in each step."""
        kva = self.kva[place]
        return {"kW": kva.real, "kvar": kva.imag, "kVA": self._current_kva[place]}[unit]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the table, if there is a file."""
        parts = list(map(self._compared, self.channels))
        return {"measured": pd.concat(parts, ignore_index=True)} if parts else {}

    def summary(self) -> list[Match]:
        """Return the errors of each quantity."""
        return [self._match(channel) for channel in self.channels] or [self._yearly_match()]

    def _compared(self, channel: Channel) -> pd.DataFrame:
        """Return the scored steps, as means over the file's intervals where those are longer."""
        clock = self._clock
        width = math.lcm(clock.step_minutes, channel.step_minutes) // clock.step_minutes
        place = channel.gauge.name
        times = clock.times[self._scored]
        count = len(times) // width
        both = np.array([channel.by_step(clock), self.simulated(place, channel.unit)])
        means = both[:, self._scored][:, : count * width].reshape(2, count, width).mean(axis=2)
        return pd.DataFrame(
            {"time": times[::width][:count], "point": place, "unit": channel.unit}
            | {"measured": means[0], "simulated": means[1]}
        )

    def _match(self, channel: Channel) -> Match:
        rows = self._compared(channel).dropna()
        match = _unjudged(channel.gauge.name, channel.unit)
        if rows.empty:
            return match
        return {
            **match,
            **errors_of(rows.measured.to_numpy(), rows.simulated.to_numpy()),
            "intervals": len(rows),
            "measured_peak": float(rows.measured.abs().max()),
            "simulated_peak": float(rows.simulated.abs().max()),
        }

    def _yearly_match(self) -> Match:
        """Judge a year by both figures. Fewer days can only show that their peak is too high."""
        (place,) = self.gauges
        kw = self.simulated(place, "kW")[self._scored]
        is_a_year = len(kw) * self._clock.step_hours >= _NEARLY_A_YEAR
        peak_kw, yearly_kwh = self._settings.peak_kw, self._settings.yearly_kwh
        simulated_kw = float(np.abs(kw).max())
        match = _unjudged(place, "kW")
        match.update({"measured_peak": peak_kw, "simulated_peak": simulated_kw})
        if peak_kw and (is_a_year or simulated_kw > peak_kw):
            match["peak_error"] = simulated_kw / peak_kw - 1
        if yearly_kwh is not None and is_a_year:
            match["bias"] = float((kw.mean() - yearly_kwh / _YEAR_HOURS) / _typical(yearly_kwh, kw))
        return match


def _typical(yearly_kwh: float, kw: Floats) -> float:
    """Estimate the mean absolute measured power. A net figure hides what export has cancelled."""
    return max(abs(yearly_kwh) / _YEAR_HOURS + float(np.abs(kw).mean() - abs(kw.mean())), 1e-9)


def _unjudged(place: str, unit: Quantity) -> Match:
    return Match(
        point=place,
        unit=unit,
        intervals=0,
        measured_peak=None,
        simulated_peak=None,
        cv_rmse=None,
        bias=None,
        peak_error=None,
    )
