"""A mechanism of one's own, with a setting and a chart: the charging cars share a fixed power."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

import feederlab


@feederlab.register("fair_share")
class FairShareSettings(feederlab.Settings):
    """The power that the chargers share."""

    room_kw: float = feederlab.setting(150.0, "kW", "For all chargers together", ge=0)


def charging(result: feederlab.Result) -> Iterator[feederlab.Section]:
    """Chart what the cars drew against the room that they had."""
    steps, room_kw = result.tables["steps"], result.scenario.section(FairShareSettings).room_kw
    times = steps.time.dt.tz_convert(result.scenario.timezone).dt.tz_localize(None)
    chart = go.Figure(go.Scatter(x=times, y=steps.ev_kw), {"template": "plotly_white"})
    chart.add_hline(room_kw, line_dash="dash", annotation_text="room")
    caption = "The total exceeds the room when some cars need more than their share to fill up."
    yield feederlab.Section("charging", caption, chart.update_yaxes(title_text="kW"))


@feederlab.register("fair-share")
class FairShare(feederlab.Mechanism):
    """No prices: chargers share a fixed power, but none falls below its even rate."""

    report = views = staticmethod(charging)
    controls = {"fair_share.room_kw": "Room for chargers, kW"}  # noqa: RUF012

    def clear(self, step: int) -> feederlab.Orders:
        envelope = self.model.fleet.envelopes.get("ev")
        if envelope is None:
            return feederlab.Orders()
        room_kw = self.model.settings.section(FairShareSettings).room_kw
        share_kw = room_kw / max(int(np.count_nonzero(envelope.most_kw)), 1)
        return feederlab.Orders({"ev": np.clip(share_kw, envelope.least_kw, envelope.most_kw)})
