"""A chart as the plain data that plotly.js draws.

Plotly's own objects check every property as it is set, which takes far longer than the chart's
numbers do. So pages are written from plain data, and a Plotly figure is made only if it is wanted.
"""

import json
import uuid
from base64 import b64encode
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeAlias

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import plotly.graph_objects as go

# A trace or a layout, with the names of plotly.js.
Properties: TypeAlias = dict[str, Any]
Arguments = ParamSpec("Arguments")
TOOLS = {"displaylogo": False, "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]]}


@dataclass
class Chart:
    """Traces in panels, one above the other. As in Plotly, `line_width` is the `width` of `line`.

    Attributes:
        rows: The number of panels.
    """

    layout: Properties
    rows: int = 1
    data: list[Properties] = field(default_factory=list)

    def add(self, trace: Properties, row: int = 1) -> Self:
        """Draw a trace in a panel, counted from the top."""
        self.data.append(
            _merged({"xaxis": axis_name("x", row), "yaxis": axis_name("y", row)}, trace)
        )
        return self

    def add_to(self, name: str, **properties: Any) -> Self:
        """Add one to the layout's `shapes` or `annotations`."""
        self.layout.setdefault(name, []).append(_merged({}, properties))
        return self

    def update_layout(self, **properties: Any) -> Self:
        """Set properties of the layout."""
        _merged(self.layout, properties)
        return self

    def update_xaxes(self, row: int | None = None, **properties: Any) -> Self:
        """Set properties of one panel's horizontal axis, or of all."""
        return self._update_axes("xaxis", row, properties)

    def update_yaxes(self, row: int | None = None, **properties: Any) -> Self:
        """Set properties of one panel's vertical axis, or of all."""
        return self._update_axes("yaxis", row, properties)

    def figure(self) -> "go.Figure":
        """Return it as a Plotly figure."""
        import plotly.graph_objects as go

        # Plotly would copy its default template into a figure that begins without one.
        figure = go.Figure(layout={"template": self.layout["template"]}).set_subplots(self.rows, 1)
        figure.layout = self.layout
        return figure.add_traces(self.data)

    def to_json(self) -> str:
        """Return the JSON of `data` and `layout`, which is safe within a page's script."""
        whole = {"data": [_with_even_times(own) for own in self.data], "layout": self.layout}
        text = _dumped(whole)
        if "NaN" in text or "Infinity" in text:
            text = _dumped(json.loads(text, parse_constant=lambda _: None))
        return text.replace("<", "\\u003c")

    def html(self) -> str:
        """Return the markup that draws it on a page that has plotly.js."""
        name, config = uuid.uuid4().hex, json.dumps(TOOLS | {"responsive": True})
        height = f"height:{self.layout['height']}px;" if "height" in self.layout else ""
        return (
            f'<div id="{name}" class="plotly-graph-div" style="{height}width:100%"></div>'
            f'<script>Plotly.newPlot("{name}",{{...{self.to_json()},config:{config}}})</script>'
        )

    def _update_axes(self, axis: str, row: int | None, properties: Properties) -> Self:
        rows = [row] if row else range(1, self.rows + 1)
        return self.update_layout(**{axis_name(axis, own): properties for own in rows})


def axis_name(axis: str, row: int) -> str:
    """Return Plotly's name for a panel's axis, in which the first has no number."""
    return f"{axis}{row}" if row > 1 else axis


def as_figure(draw: Callable[Arguments, Chart]) -> "Callable[Arguments, go.Figure]":
    """Return a function that gives the same chart as a Plotly figure."""

    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> "go.Figure":
        return draw(*args, **kwargs).figure()

    drawn.__doc__ = draw.__doc__
    return drawn


def _merged(target: Properties, properties: Mapping[str, Any]) -> Properties:
    for path, value in properties.items():
        name, _, rest = (path, "", "") if path == "error_y" else path.partition("_")
        if rest or isinstance(value, Mapping):
            _merged(target.setdefault(name, {}), {rest: value} if rest else value)
        elif isinstance(value, pd.Series | pd.Index):
            # A view would keep the whole of its table in memory.
            target[name] = value.to_numpy(copy=isinstance(value, pd.Series))
        else:
            target[name] = value
    return target


def _with_even_times(trace: Properties) -> Properties:
    """Return a trace with evenly spaced times as their first and their step."""
    x = trace.get("x")
    if isinstance(x, np.ndarray) and x.dtype.kind == "M" and len(x) > 2:
        steps_ms = np.diff(x) / np.timedelta64(1, "ms")
        if steps_ms[0] > 0 and (steps_ms == steps_ms[0]).all():
            rest = {name: own for name, own in trace.items() if name != "x"}
            return rest | {"x0": x[0], "dx": steps_ms[0]}
    return trace


def _dumped(value: Any) -> str:
    return json.dumps(value, default=_encoded, separators=(",", ":"))


def _encoded(value: Any) -> Any:
    """Return what JSON can hold of an array or a time. Numbers go as plotly.js's typed arrays."""
    if isinstance(value, date):
        return value.isoformat()
    value = np.asarray(value)
    if value.dtype.kind == "M":
        is_round = (value == value.astype("M8[m]")).all()
        return np.datetime_as_string(value, "m" if is_round else "ms").tolist()
    if value.dtype.kind in "fiu" and value.ndim and value.size:
        kind = "f4" if value.dtype == np.float32 else "f8"
        data = b64encode(value.astype(f"<{kind}").tobytes()).decode()
        return {"dtype": kind, "bdata": data, "shape": ",".join(map(str, value.shape))}
    if value.dtype.kind == "O":
        if not value.ndim and not pd.isna(value.item()):
            return str(value.item())
        value = np.where(pd.isna(value), None, value)
    return value.tolist()
