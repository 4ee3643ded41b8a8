"""Two mechanisms on one scenario, stepped together."""

import threading
from collections.abc import Callable

import mesa

from feederlab.core.arrays import one_thread
from feederlab.core.errors import FeederlabError
from feederlab.engine.collecting import recent_result
from feederlab.engine.model import FeederModel
from feederlab.results.result import Result
from feederlab.results.welfare import real_costs
from feederlab.scenarios.schema import Scenario


class Pair(mesa.Model):
    """What SolaraViz plays, pauses, steps and resets.

    It stays `running` to the end and beyond: SolaraViz would otherwise disable its buttons, and
    leave them so for the next pair.

    Attributes:
        lock: Held while it steps, and by whoever reads it.
        error: Why it has stopped early, if it has.
    """

    def __init__(self, chosen: Callable[[], Scenario]) -> None:
        """Take the scenario that is chosen now. Its `compare` names the one or two mechanisms."""
        super().__init__(rng=0)
        self.settings, self.lock, self.error = chosen(), threading.RLock(), ""
        self.models = {name: FeederModel(self.settings, name) for name in self.settings.compare}
        self.clock = next(iter(self.models.values())).clock
        self.done = 0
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
            else:
                self.done += 1

    def run_a_day(self) -> None:
        """Run 24 hours on."""
        for _ in range(self._day_steps):
            self.step()

    def recent(self) -> dict[str, Result]:
        """Return each design's last two days, so that drawing never gets slower."""
        span = range(max(self.done - 2 * self._day_steps, 0), self.done)
        return {name: recent_result(model, span) for name, model in self.models.items()}

    def figures(self, name: str) -> dict[str, float]:
        """Return a design's totals so far. At the end they are those of the command line."""
        model, span = self.models[name], range(self.done)
        recorder, hours = model.recorder, self.clock.step_hours
        cut_kw = recorder.readings("dimmed_kw", span) + recorder.readings("lost_load_kw", span)
        return {
            "Loading now, %": float(model.validated.flow.loading_percent.max(initial=0.0)),
            "Peak loading, %": float(
                recorder.readings("max_loading_percent", span).max(initial=0.0)
            ),
            "Cut by DSO, kWh": float(cut_kw.sum()) * hours,
            "EV undelivered, kWh": float(recorder.readings("ev_unserved_kwh", span).sum()),
            "System cost, EUR": sum(real_costs(model, span, range(self.clock.steps)).values()),
            "Sent, MB": model.channel.bytes / 1e6,
        }

    @property
    def _day_steps(self) -> int:
        return 24 * 60 // self.clock.step_minutes
