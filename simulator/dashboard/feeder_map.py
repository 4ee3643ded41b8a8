"""The feeder in one step: branches by their loading, buses by price or voltage."""

from feederlab.core.chart import Chart, as_figure
from feederlab.engine.collecting import recent_result
from feederlab.engine.model import FeederModel
from feederlab.report.grid_map import state_map
from feederlab.report.grid_places import tree_layout as tree_layout


def step_map(
    model: FeederModel, by_price: bool, selected: int | None, step: int | None = None
) -> Chart:
    """Draw a step, by default the last. A design without prices shows voltages."""
    step = model.steps_done - 1 if step is None else step
    result = recent_result(model, range(step, step + 1))
    chart = state_map(model.grid.network, result, by_price, selected)
    # A visitor's zoom then outlasts the step.
    return chart.update_layout(uirevision=id(model.grid.network), dragmode="pan", height=370)


feeder_map = as_figure(step_map)
