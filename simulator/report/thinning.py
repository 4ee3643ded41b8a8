"""Takes points out of a chart, and keeps every peak.

The horizontal axis is cut into intervals. A line keeps its lowest and its highest point in each.
Stacked areas and bars keep the same steps as each other: those in which any of them, or their sum,
has an extreme. So every point that is drawn is a true one. A map keeps the cell farthest from zero.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.arrays import Floats, Ints
from feederlab.core.chart import Chart, Properties

# A bar or a cell that is narrower than a pixel may not be drawn at all.
MOST_COLUMNS = 750
# The `meta` of a trace that is a drawing, all of whose points must stay.
DRAWING = "drawing"
MAP_NOTE = "Thinned: a column shows the value farthest from zero among its steps."
_HOUR_MS, _DAY_MS = 3_600_000, 86_400_000
_LINES, _BARS, _MAPS = ("scatter", "scattergl"), ("bar",), ("heatmap",)


@dataclass(frozen=True)
class Thinned:
    """A chart, and the `width` of the widest interval that it has been thinned to, if any."""

    chart: Chart
    width: float = 0.0
    is_time: bool = False

    def to(self, points: int) -> "Thinned":
        """Return it with about so many points in a trace at most."""
        traces, widest = list(self.chart.data), (self.width, self.is_time)
        for members in _groups(self.chart, points):
            own = [traces[at] for at in members]
            x, is_time = _places(own[0])
            if x is not None:
                thin = _thinned_map if own[0].get("type") in _MAPS else _thinned_stack
                width, own = thin(own, x, is_time, points)
                widest = max(widest, (width, is_time))
                for at, trace in zip(members, own, strict=True):
                    traces[at] = trace
        return Thinned(replace(self.chart, data=traces), *widest)

    def note(self) -> str:
        """Return what a caption says of the thinning."""
        if not self.width:
            return ""
        if all(own.get("type") in _MAPS for own in self.chart.data):
            return MAP_NOTE
        span = _in_words(self.width) if self.is_time else f"{self.width:g} along the axis"
        return f"Thinned to the highest and lowest points in every {span}."


def evenly(total: int, most: int) -> Ints:
    """Return up to `most` evenly spread places among `total`, with the first and the last."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(int)


def sample_note(total: int, shown: int) -> str:
    """Return what a caption adds if `evenly` has left some out."""
    return f" Thinned to {shown:,} of {total:,}, with the first and the last." * (shown < total)


def farthest(low: Floats, high: Floats) -> Floats:
    """Return whichever of two values is farther from zero."""
    return np.where(-low > high, low, high)


def _groups(chart: Chart, points: int) -> Iterator[list[int]]:
    """Yield the traces that are too long, those of one stack together."""
    groups: dict[object, list[int]] = {}
    stacks_bars = chart.layout.get("barmode") in ("stack", "relative")
    for at, trace in enumerate(chart.data):
        kind = trace.get("type", "scatter")
        is_stacked = stacks_bars if kind in _BARS else trace.get("stackgroup")
        if kind not in (*_LINES, *_BARS, *_MAPS) or trace.get("orientation") == "h":
            continue
        if trace.get("meta") == DRAWING:
            continue
        if _length(trace) > (min(points, MOST_COLUMNS) if kind in _MAPS else points):
            x = _places(trace)[0]
            panel = trace.get("xaxis", "x"), trace.get("yaxis", "y")
            stack = kind, is_stacked, panel, x is not None and x.tobytes()
            groups.setdefault(stack if is_stacked else at, []).append(at)
    yield from groups.values()


def _length(trace: Properties) -> int:
    """Return the number of a trace's points from left to right; 0 unless they are numbers."""
    is_map = trace.get("type") in _MAPS
    values = trace.get("z" if is_map else "y", ())
    values = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    kinds = "floating", "integer", "mixed-integer-float"
    is_number = values.ndim == 1 + is_map and pd.api.types.infer_dtype(values.ravel()) in kinds
    return values.shape[-1] if is_number and not trace.get("transpose") else 0


def _places(trace: Properties) -> tuple[Floats | None, bool]:
    """Return the points' places, and whether those are times in ms. A drawing has no places."""
    length = _length(trace)
    if "x" not in trace:
        return (None if "x0" in trace or "dx" in trace else np.arange(float(length))), False
    x = np.asarray(trace["x"])
    if x.shape != (length,):
        return None, False
    is_time = x.dtype.kind not in "fiu"
    if is_time:
        try:
            times = pd.to_datetime(x, format="ISO8601", cache=False).tz_localize(None)
        except (ValueError, TypeError, AttributeError):
            return None, False
        x = (times - pd.Timestamp(0)) / pd.Timedelta(1, "ms")
    x = np.asarray(x, dtype=float)
    is_joined = trace.get("type", "scatter") in _LINES and "lines" in trace.get("mode", "lines")
    # A clock goes back by an hour in autumn.
    turns_back = is_joined and (np.diff(x) < -_HOUR_MS * is_time).any()
    return (None if turns_back or not np.isfinite(x).all() else x), is_time


def _widths(x: Floats, is_time: bool, most: int) -> Iterator[float]:
    """Yield ever wider intervals, of which there are no more than `most`.

    Each is a multiple of the one before, so that what has been thinned can be thinned further.
    """
    least = max(float(np.ptp(x)), 1e-9) / (most - 1)
    if is_time:
        doubled = (_DAY_MS * 2.0**power for power in count())
        widths = chain((60_000.0 * own for own in (1, 5, 15, 30, 60, 180, 360, 720)), doubled)
    else:
        widths = chain(2.0**power for power in count(int(np.log2(least))))
    return (own for own in widths if own >= least)


def _in_words(width_ms: float) -> str:
    units = {"days": _DAY_MS, "hours": _HOUR_MS, "minutes": 60_000}
    unit = next((name for name, ms in units.items() if width_ms >= 2 * ms), "minutes")
    return f"{width_ms / units[unit]:g} {unit}"


def _thinned_stack(
    traces: list[Properties], x: Floats, is_time: bool, points: int
) -> tuple[float, list[Properties]]:
    y = np.array([own["y"] for own in traces], dtype=float)
    if len(y) > 1:
        y = np.vstack([y, np.nansum(y.clip(min=0), axis=0), np.nansum(y.clip(max=0), axis=0)])
        # What never changes has no peak.
        varies = (y != y[:, :1]).any(axis=1)
        y = y[varies] if varies.any() else y[:1]
    is_bar = traces[0].get("type") in _BARS
    most, by_place = min(points, MOST_COLUMNS) if is_bar else points, np.argsort(x, kind="stable")
    for width in _widths(x, is_time, most // 2):
        interval = np.floor(x / width)
        kept = np.unique(by_place[_extremes(y[:, by_place], interval[by_place])])
        if len(kept) <= most or width > np.ptp(x):
            break
    traces = [_taken({"x": x} | own, kept, len(x)) for own in traces]
    if is_bar:
        # The bars that are left share the width of their interval, and each keeps its own time.
        _, among, shares = np.unique(interval[kept], return_inverse=True, return_counts=True)
        turn = np.argsort(np.argsort(x[kept], kind="stable")) - (np.cumsum(shares) - shares)[among]
        each = width / shares[among]
        place = {"width": each, "offset": interval[kept] * width + turn * each - x[kept]}
        traces = [own | {name: a.astype(np.float32) for name, a in place.items()} for own in traces]
    return width, traces


def _extremes(y: Floats, interval: Floats) -> Ints:
    """Return where each row is lowest and highest in each interval. The intervals are in order."""
    starts = np.flatnonzero(np.diff(interval, prepend=-np.inf))
    sizes, places, found = np.diff(starts, append=len(interval)), np.arange(len(interval)), []
    for row in y:
        for extreme in (np.fmin, np.fmax):
            best = extreme.reduceat(row, starts).repeat(sizes)
            # An interval without values keeps its first point, and so the gap in its line.
            is_best = (row == best) | np.isnan(best)
            found.append(np.minimum.reduceat(np.where(is_best, places, len(places)), starts))
    return np.concatenate(found)


def _taken(properties: Mapping[str, Any], kept: Ints, length: int) -> Properties:
    """Return a trace with some of its points, and with what belongs to those, such as texts."""
    found = dict(properties)
    for name, own in properties.items():
        if isinstance(own, Mapping):
            found[name] = _taken(own, kept, length)
        elif isinstance(own, np.ndarray | list | tuple) and len(own) == length:
            found[name] = own[kept] if isinstance(own, np.ndarray) else [own[at] for at in kept]
    return found


def _thinned_map(
    traces: list[Properties], x: Floats, is_time: bool, points: int
) -> tuple[float, list[Properties]]:
    (trace,) = traces
    width = next(_widths(x, is_time, min(points, MOST_COLUMNS)))
    starts = np.flatnonzero(np.diff(np.floor(x / width), prepend=-np.inf))
    z = np.asarray(trace["z"], dtype=float)
    z = farthest(np.fmin.reduceat(z, starts, axis=1), np.fmax.reduceat(z, starts, axis=1))
    rest = {
        name: own for name, own in trace.items() if name not in ("text", "hovertext", "customdata")
    }
    return width, [rest | {"x": np.asarray(trace.get("x", x))[starts], "z": z.astype(np.float32)}]
