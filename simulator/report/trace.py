"""Who sent what to whom."""

import pandas as pd

from feederlab.core.chart import Chart
from feederlab.core.section import Section
from feederlab.core.words import counted
from feederlab.report import theme
from feederlab.results.result import Result
from feederlab.results.welfare import kind_of

_MOST_ROWS = 200


def trace_section(result: Result) -> Section:
    """Return the messages of the traced steps, in the order in which they were sent."""
    trace = result.tables["trace"]
    shown = trace.head(_MOST_ROWS)
    times = theme.clock_times(shown.time, result.scenario.timezone).strftime("%m-%d %H:%M")
    columns = {"sender": "From", "receiver": "To", "type": "Message", "messages": "Count"}
    columns |= {"missed": "Missed"} if trace.missed.any() else {}
    table = shown[[*columns, "content"]].rename(columns=columns | {"content": "Says"})
    caption = "In the order sent." if len(trace) else "Nothing was sent in the traced steps."
    caption += " Those with a count of 0 add no bytes." * bool((shown.messages == 0).any())
    caption += f" The table `trace` has all {len(trace):,} rows." * (len(trace) > _MOST_ROWS)
    return Section("messages", caption, table.set_axis(times.rename("Time")))


def message_chart(trace: pd.DataFrame) -> Chart:
    """Draw an arrow for each kind of message between two roles, in the order of first sending."""
    roles = {side: trace[side].map(kind_of) for side in ("sender", "receiver")}
    arrows = (
        trace.assign(**roles).groupby(["sender", "receiver", "kind"], sort=False).messages.sum()
    )
    names = list(dict.fromkeys(role for ends in arrows.index for role in ends[:2]))
    chart = theme.new_chart("", panel_height=44 * len(arrows))
    for row, ((sender, receiver, kind), count) in enumerate(arrows.items(), start=1):
        start, end = names.index(sender), names.index(receiver)
        tail = {"ax": start, "ay": row, "axref": "x", "ayref": "y"}
        look = {"arrowhead": 2, "arrowwidth": 1.6, "arrowcolor": theme.BLUE}
        chart.add_to("annotations", x=end, y=row, text="", **tail, **look)
        text = theme.as_label(kind + f" ({counted(count, 'message')})" * bool(count))
        look = {"yanchor": "bottom", "yshift": 3, "showarrow": False, "bgcolor": "white"}
        chart.add_to("annotations", x=(start + end) / 2, y=row, text=text, font_size=12, **look)
    labels = [
        f"<b>{theme.as_label(own.upper() if own in ('dso', 'vpp') else own.capitalize())}</b>"
        for own in names
    ]
    labels = [own.replace(" ", "<br>") for own in labels]
    lanes = {"tickvals": list(range(len(names))), "ticktext": labels, "tickangle": 0}
    axis = {
        "side": "top",
        "zeroline": False,
        "tickfont_size": 12,
        "gridwidth": 3,
        "fixedrange": True,
    }
    chart.update_xaxes(None, range=[-0.5, len(names) - 0.5], **lanes, **axis)
    chart.update_yaxes(range=[len(arrows) + 0.4, 0.2], visible=False, fixedrange=True)
    return chart.update_layout(margin={"l": 5, "r": 5, "t": 45, "b": 5})
