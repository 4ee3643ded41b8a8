"""Draw the manual's local prices on the IEEE 123-node feeder, given its master file.

That file must name the coordinates, by the line `Buscoords BusCoords.dat`.

With a second argument, the script also writes a PNG there.
"""

import json
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
from draw_figures import FIGURES, STYLE, new_figure

import feederlab
from feederlab.report.theme import GREY
from feederlab.scenarios.network.grids import load_feeder

SCENARIO = Path(__file__).parents[1] / "examples" / "ieee-123.yaml"


def main(master: str, preview: str | None = None) -> None:
    """Map each phase's price in the step in which they differ most, short of the cap."""
    result = feederlab.run(SCENARIO, overrides={"grid.source": master})
    priced = result.tables["phases"].dropna(subset="price")
    by_step = priced.groupby("time").price
    time = by_step.std()[by_step.max() < 0.9 * priced.price.max()].idxmax()
    step = priced[priced.time == time]
    net = load_feeder(result.scenario.grid).network.net
    places = net.bus.geo.dropna().map(lambda geo: json.loads(geo)["coordinates"])
    lines = net.line[net.line.from_bus.isin(places.index) & net.line.to_bus.isin(places.index)]
    with mpl.rc_context(STYLE):
        figure = new_figure(2.9)
        panels = figure.subplots(1, 3)
        for axes, phase in zip(panels, "abc", strict=True):
            for line in lines[lines.phases.str.contains(phase)].itertuples():
                axes.plot(*np.array([places[line.from_bus], places[line.to_bus]]).T, GREY, lw=0.7)
            rows = step[(step.phase == phase) & step.bus.isin(places.index)]
            reach = {"vmin": step.price.min(), "vmax": step.price.max()}
            where = np.array(places[rows.bus].tolist()).T
            dots = axes.scatter(*where, 26, rows.price, cmap="viridis", zorder=3, **reach)
            axes.set_title(f"Phase {phase}")
            axes.set_axis_off()
        figure.colorbar(dots, ax=panels, label="Local price, USD/kWh")
        figure.savefig(FIGURES / "ieee-123.svg", metadata={"Date": None, "Creator": None})
        if preview:
            figure.savefig(preview, dpi=130)
    print(time, step.groupby("phase", observed=True).price.agg(["min", "max"]), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
