"""Who sent what to whom."""

from feederlab.core.section import Section
from feederlab.report import theme
from feederlab.results.result import Result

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
