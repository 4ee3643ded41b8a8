import zipfile

import numpy as np
import pytest
from browser import CHROMIUM, choose, dashboard, enter, press, wait_for_time
from commands import feederlab as command

import feederlab
from feederlab.dashboard import views
from feederlab.dashboard.feeder_map import feeder_map, tree_layout
from feederlab.dashboard.market_charts import bus_sections, clearing_sections
from feederlab.dashboard.pair import Pair


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_visit_in_a_real_browser(tmp_path):
    with dashboard("--set", "days=1") as (open_tab, problems):
        page, other = open_tab(), open_tab()
        page.bring_to_front()
        press(page, "Step")
        wait_for_time(page, "Monday 25 January 2016, 00:15")

        enter(page, "EV share", "7")
        page.get_by_text("at most 1").wait_for()
        press(page, "Step")
        wait_for_time(page, "00:30")
        enter(page, "EV share", "0.8")
        wait_for_time(page, "00:00")

        choose(page, "Right", "curtail")
        page.locator(".scores", has_text="curtail less flmp").wait_for()
        press(page, "Run a day")
        wait_for_time(page, "(the end)")
        with page.expect_download() as download:
            press(page, "Scenario as YAML")
        download.value.save_as("mine.yaml")
        summaries = command("compare", "mine.yaml", "--json").json
        assert list(summaries) == ["flmp", "curtail"]
        for name, summary in summaries.items():
            cells = page.locator(f".scores tr:has(th:text-is('{name}')) td").all_inner_texts()
            assert cells[1] == f"{summary['max_loading_percent']:.1f}"
            assert cells[4] == f"{summary['system_cost']:,.2f}"

        page.locator(".chart .scatterlayer .point").nth(40).click(force=True)
        page.get_by_text("flmp: its bid").wait_for()
        page.locator(".chart .legendtext", has_text="Bid curve").wait_for()
        for tab, drawn in (
            ("Clearing", "Demand"),
            ("Power and prices", "Wind"),
            ("Who gains", "curtail"),
        ):
            page.get_by_role("tab", name=tab).click()
            page.locator(".chart .legendtext", has_text=drawn).first.wait_for()
            assert page.locator(".chart .trace path").count()
        with page.expect_download() as download:
            press(page, "Whole run's results")
        with zipfile.ZipFile(download.value.path()) as archive:
            assert "curtail/summary.json" in archive.namelist()

        press(page, "Reset")
        wait_for_time(page, "00:00")
        assert "curtail less flmp" in page.locator(".scores").inner_text()
        press(page, "▶")
        page.locator(".clock", has_not_text="00:00").wait_for()
        assert "00:00" in other.locator(".clock").inner_text()
        assert "hmp less flmp" in other.locator(".scores").inner_text()
        assert problems == []


@pytest.mark.parametrize(
    ("scenario", "mechanisms", "shown"),
    [
        ("paper-winter", ["flmp-plan", "hmp"], "hmp: its rounds"),
        ("all-markets", ["layered", "dr-csp-lmp"], "layered: probability of congestion"),
        ("dr-33bus", ["dr-vpp-st"], "dr-vpp-st: baseline against meter"),
        ("vpp-week", ["vpp", "none"], "vpp: plan against meter"),
        ("winter-week", ["14a", "envelope"], "envelope: limits over time"),
    ],
)
def test_every_view_draws_at_the_start_and_later(scenario, mechanisms, shown):
    own = {"compare": mechanisms, "days": 4, "step_minutes": 60}
    pair = Pair(lambda: feederlab.load_scenario(scenario, own))
    for _ in range(2):
        sections = [
            own
            for view in (views.loading, views.power, views.welfare, views.details)
            for own in view(pair)
        ]
        for model in pair.models.values():
            sections += [
                *clearing_sections(model),
                *bus_sections(model, model.consumers[0].bus, [0]),
            ]
            assert len(feeder_map(model, True, None).data[-1].x) == len(model.grid.network.bus_ids)
            assert views.remedy(model) and views.situation(pair)
        assert shown in [section.title for section in sections if section.html()]
        for _ in range(3):
            pair.run_a_day()


def test_a_grid_without_coordinates_is_laid_out_as_a_tree():
    network = feederlab.FeederModel("flexdlm-feeder", "none").grid.network
    places = tree_layout(network)
    assert len(np.unique(places, axis=0)) == 33
    assert (np.abs(np.diff(places[network.branches.nodes, 0], axis=0)) == 1).all()
