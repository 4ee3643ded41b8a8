import re

import pytest

import feederlab
from feederlab import FeederlabError
from feederlab.report import charts
from feederlab.report.verdict import finding

QUICK = {"days": 3, "households.count": 5, "step_minutes": 60}


def test_the_report_leads_with_the_finding_and_needs_no_network(winter, winter_folder):
    page = (winter_folder / "report.html").read_text(encoding="utf-8")
    markup = re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    cheapest = winter.table.query("violated_steps == 0").system_cost.idxmin()
    assert re.search(rf"<body>\s*<h1>[^<]*{cheapest}[^<]*within its limits", markup)
    titles = re.findall("<h2>(.*?)</h2>", markup)
    assert {"Transformer loading", "Power by source", "Prices by location", "Voltage"} <= set(
        titles
    )
    assert not re.search(r"(src|href)=", markup) and "<script src" not in page


def test_the_loading_chart_shows_the_transformer(winter):
    peaks = {trace.name: max(trace.y) for trace in charts.loading_chart(winter.results).data}
    assert peaks == pytest.approx(winter.table.max_loading_percent.to_dict(), abs=0.3)


def test_a_design_that_breaks_limits_never_wins(winter):
    only_none = feederlab.Comparison(winter.scenario, {"none": winter.results["none"]}, {})
    assert finding(only_none)[0] == "No design that ran keeps the feeder within its limits."


def test_users_text_stays_text(tmp_path):
    text = "</title><b onclick=x>[bold]"
    overrides = QUICK | {"name": text, "description": text}
    feederlab.compare("paper-winter", "none,flmp", overrides=overrides, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert text not in page and "&lt;b onclick=x&gt;[bold]" in page


def test_someone_elses_report_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(FeederlabError, match="not written by feederlab"):
        feederlab.compare("paper-winter", overrides=QUICK, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
