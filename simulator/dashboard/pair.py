"""Two mechanisms on one scenario, stepped together."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import mesa
import numpy as np
import plotly.graph_objects as go

from feederlab.core.arrays import one_thread
from feederlab.core.currency import currency
from feederlab.core.errors import FeederlabError
from feederlab.core.words import listed
from feederlab.dashboard.moment import Moment, bytes_of_a_moment
from feederlab.engine.collecting import recent_result
from feederlab.engine.model import FeederModel
from feederlab.report import theme
from feederlab.results.result import Result
from feederlab.results.welfare import real_costs
from feederlab.scenarios.schema.scenario import Scenario

# For one design's moments. Those that are older leave only the map and the charts.
_MOST_BYTES = 150_000_000
# The search for the first congestion, and what is run in any case.
_SEARCH_DAYS, _SEARCH_S, _LEAST_HOURS = 7, 10, 6


class Pair(mesa.Model):
    """What SolaraViz plays, pauses, steps and resets.

    It stays `running` to the end and beyond: SolaraViz would otherwise disable its buttons, and
    leave them so for the next pair.

    Attributes:
        lock: Held while it steps, and by whoever reads it.
        error: Why it has stopped early, if it has.
        shown: The step that the page shows. Each new step takes its place.
        remarks: What is special about some steps.
    """

    def __init__(self, chosen: Callable[[], Scenario]) -> None:
        """Take the scenario that is chosen now. Its `compare` names the one or two mechanisms."""
        super().__init__(rng=0)
        self.settings = chosen()
        self.lock = threading.RLock()
        self.error = ""
        self.models = {name: FeederModel(self.settings, name) for name in self.settings.compare}
        self.clock = next(iter(self.models.values())).clock
        self.done = 0
        self.shown = 0
        self.remarks: dict[int, str] = {}
        self._moments: dict[str, deque[Moment]] = {}
        self._traces: dict[str, list[dict[str, Any]]] = {}
        self._sent_bytes: dict[str, list[int]] = {name: [] for name in self.models}
        for name, model in self.models.items():
            self._moments[name] = deque(maxlen=_MOST_BYTES // bytes_of_a_moment(model) + 1)
            model.players.append(partial(self._start_trace, name))
        # There is nothing to show before the first step.
        self.step()

    def step(self) -> None:
        """Run the next step of both, if there is one."""
        with self.lock, one_thread():
            if self.error or self.done == self.clock.steps:
                return
            try:
                for model in self.models.values():
                    model.step()
            except FeederlabError as error:
                self.error = str(error)
                return
            for name, model in self.models.items():
                self._moments[name].append(Moment.of(model, self._traces[name]))
                self._sent_bytes[name].append(model.channel.bytes)
            self.shown = self.done
            self.done += 1

    def run_a_day(self) -> None:
        """Run 24 hours on."""
        for _ in range(self.day_steps):
            self.step()

    def moment(self, name: str, step: int | None = None) -> Moment | None:
        """Return a design's shown step, or another, unless it is too long ago."""
        moments = self._moments[name]
        step = self.shown if step is None else step
        return moments[step - self.done] if self.done - len(moments) <= step < self.done else None

    def window(self, step: int) -> range:
        """Return up to two days around a step, so that drawing never gets slower."""
        end = min(step + self.day_steps // 2 + 1, self.done)
        return range(max(end - 2 * self.day_steps, 0), end)

    def recent(self, span: range | None = None) -> dict[str, Result]:
        """Return some steps of each design; by default those around the one that is shown."""
        span = span or self.window(self.shown)
        return {name: recent_result(model, span) for name, model in self.models.items()}

    def figures(self, name: str) -> dict[str, float]:
        """Return a design's totals up to the shown step. At the end they are the command's."""
        model = self.models[name]
        recorder = model.recorder
        span = range(self.shown + 1)
        cut_kw = recorder.readings("dimmed_kw", span) + recorder.readings("lost_load_kw", span)
        loading_percent = recorder.readings("max_loading_percent", span)
        costs = real_costs(model, span, range(self.clock.steps))
        return {
            "Loading now, %": float(loading_percent[-1]),
            "Peak loading, %": float(loading_percent.max()),
            "Cut by DSO, kWh": float(cut_kw.sum()) * self.clock.step_hours,
            "EV undelivered, kWh": float(recorder.readings("ev_unserved_kwh", span).sum()),
            f"System cost, {currency()}": sum(costs.values()),
            "Sent, MB": self._sent_bytes[name][self.shown] / 1e6,
        }

    def marked(self, chart: go.Figure, span: range | None = None) -> go.Figure:
        """Mark the shown step in a chart over time. Given its `span`, show at least 12 hours."""
        first, last = (
            (span.start, max(span.stop, span.start + self.day_steps // 2)) if span else (0, 0)
        )
        steps = np.minimum([self.shown, first, last], self.clock.steps - 1)
        now, *ends = theme.clock_times(self.clock.times[steps], self.settings.timezone)
        line = {"color": theme.GREY, "width": 1.5}
        chart.add_shape(type="line", x0=now, x1=now, y0=0, y1=1, yref="paper", line=line)
        return chart.update_xaxes(range=ends) if span else chart

    @property
    def day_steps(self) -> int:
        """The number of steps in 24 hours."""
        return 24 * 60 // self.clock.step_minutes

    def _start_trace(self, name: str, step: int) -> None:
        rows = self._traces[name] = []
        self.models[name].channel.trace_to(lambda **row: rows.append(row))


class OpenedPair(Pair):
    """A pair that has run to its first congestion, and shows that or else its highest load."""

    def __init__(self, chosen: Callable[[], Scenario]) -> None:
        super().__init__(chosen)
        recorders = [model.recorder for model in self.models.values()]
        has_grid = next(iter(self.models.values())).grid.limits.branches > 0
        last = min(self.day_steps * (_SEARCH_DAYS if has_grid else 1), self.clock.steps)
        least = _LEAST_HOURS * self.day_steps // 24
        deadline = time.monotonic() + _SEARCH_S

        def congested() -> list[int]:
            return np.flatnonzero(np.any([log.congested for log in recorders], axis=0)).tolist()

        while self.done < last and not self.error and time.monotonic() < deadline:
            if self.done >= least and congested():
                break
            self.step()
        if steps := [step for step in congested() if step < self.done]:
            self.shown = steps[0]
            names = [
                name for name, model in self.models.items() if model.recorder.congested[steps[0]]
            ]
            remark = f"This is the first step in which a limit is reached, under {listed(names)}."
        elif self.done:
            is_rated = recorders[0].readings("max_loading_percent", range(self.done)).any()
            column = "max_loading_percent" if is_rated else "import_kw"
            peaks = np.max([log.readings(column, range(self.done)) for log in recorders], axis=0)
            hours = self.done * self.clock.step_hours
            remark = f"This is the step with the highest load of the first {hours:g} hours"
            self.shown = int(peaks.argmax())
            remark += ", in which no limit is reached." if has_grid else "."
        else:
            return
        self.remarks[self.shown] = remark

    def step(self) -> None:
        """Show the next step, and run it if that has not been done."""
        with self.lock:
            if self.shown < self.done - 1:
                self.shown += 1
            else:
                super().step()
