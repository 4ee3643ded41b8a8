"""The report's sections on the Flex-DLM."""

from collections.abc import Iterable

from feederlab.core.chart import Chart, as_figure
from feederlab.core.section import Section
from feederlab.designs.flexdlm.settings import FlexDlmSettings
from feederlab.report import theme
from feederlab.results.result import Result

_ACTIONS = {
    "firm": ("Buys firm flexibility", theme.RED),
    "option": ("Reserves an option", theme.BLUE),
    "wait": ("Waits", theme.GREY),
}


def sections(result: Result) -> Iterable[Section]:
    """Yield the probabilities and the load."""
    is_calm = not result.tables["congestion"].probability.any()
    yield Section(
        "probability of congestion",
        "The share of the DSO's day-ahead scenarios that break a limit, and what it does about it."
        + " None of them does here." * is_calm,
        _probabilities(result),
    )
    yield Section(
        "load before and after",
        "Net consumption without and with the market, and below it the difference by cause.",
        _loads(result),
    )


def _probabilities(result: Result) -> Chart:
    """Chart each period's probability, coloured by the DSO's choice."""
    congestion, strategy = (
        result.tables["congestion"],
        result.scenario.section(FlexDlmSettings).strategy,
    )
    times = theme.clock_times(congestion.time, result.scenario.timezone)
    chart = theme.new_chart("Probability, %")
    for action, (name, colour) in _ACTIONS.items():
        percent = (100 * congestion.probability).where(congestion.action == action)
        chart.add(theme.bars(times, percent, name, colour))
    theme.add_level(chart, 100 * strategy.sure_above, "sure")
    theme.add_level(chart, 100 * strategy.unlikely_below, "unlikely")
    return chart.update_layout(barmode="overlay", bargap=0).update_yaxes(range=[0, 102])


def _loads(result: Result) -> Chart:
    """Chart the load with and without flexibility, with activations and payback marked."""
    flexibility, steps = result.tables["flexibility"], result.tables["steps"]
    times = theme.clock_times(flexibility.time, result.scenario.timezone)
    chart = theme.new_chart("kW", ("Net consumption", "Change"), 230)
    after_kw = steps.import_kw - steps.losses_kw - steps.get("equipment_kw", 0.0)
    chart.add(theme.curve(times, flexibility.baseline_kw.round(1), "Before", theme.GREY))
    chart.add(theme.curve(times, after_kw.round(1), "After", theme.BLACK))
    rest_kw = after_kw - flexibility[["baseline_kw", "activated_kw", "payback_kw"]].sum(axis=1)
    for name, kw, colour in (
        ("Activated", flexibility.activated_kw, theme.BLUE),
        ("Payback", flexibility.payback_kw, theme.ORANGE),
        ("Curtailed, or steered by others", rest_kw, theme.RED),
    ):
        bars = theme.bars(times, kw.round(1), name, colour)
        chart.add(bars, row=2)
    return chart.update_layout(barmode="relative", bargap=0)


probability_chart, load_chart = as_figure(_probabilities), as_figure(_loads)
