"""`prices.currency` changes the label of all money that a user reads, and no figure."""

import json
import re
from pathlib import Path

import ipyvuetify
import pandas as pd
import pytest
import solara
from commands import feederlab as command
from plotly.offline import get_plotlyjs
from small_village import SMALL

import feederlab
from feederlab import FeederlabError
from feederlab.core.currency import currency
from feederlab.dashboard.pair import Pair
from feederlab.engine.registry import mechanism_names

USD = {"prices.currency": "USD"}
NOTE = (
    "The built-in prices, costs and presets are EUR figures. With prices.currency they are "
    "relabelled as USD, and not converted."
)
HOURS = pd.date_range("2025-01-12", periods=96, freq="h", tz="UTC")


def village(overrides=USD):
    return feederlab.load_scenario(feederlab.load_scenario("winter-week", SMALL), overrides)


def euros_in(text):
    """Return each mention of euros with the words around it, but for that in the note."""
    text = " ".join(text.replace(get_plotlyjs(), "").split()).replace(NOTE, "")
    # A chart's numbers are in base64, which may spell anything.
    text = re.sub(r'"bdata": ?"[^"]*"', "", text)
    mentions = re.finditer("EUR|€", text)
    return [text[max(found.start() - 50, 0) : found.end() + 20] for found in mentions]


def in_a_notebook(result):
    charts = [title + figure.to_json() for title, figure in result.figures().items()]
    return " ".join([result._repr_html_(), *charts])


def in_the_folder(folder):
    """Return the text of a result's pages, summaries and tables."""
    files = [*folder.rglob("*.html"), *folder.rglob("summary.json")]
    tables = [pd.read_parquet(path) for path in folder.rglob("*.parquet")]
    texts = [path.read_text("utf-8") for path in files]
    return " ".join(texts + [table.select_dtypes(exclude="number").to_csv() for table in tables])


def numbers_in(folder):
    """Return the numbers of each table of a result."""
    return {
        path.relative_to(folder): pd.read_parquet(path).select_dtypes("number").to_csv()
        for path in folder.rglob("*.parquet")
    }


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "line",
    [
        "run --mechanism flmp --set record.trace=[18]",
        "compare --mechanisms curtail,dynamic,flmp --no-controls",
        slow("run --mechanism capacity --set tariff.energy=tou --set prices.ev_unserved=0.01"),
        slow("run --set tariff.network.price=0.1 --set tariff.recover_revenue=true"),
        slow("run --mechanism flexdlm --set gaming.share=0.5"),
        slow("compare --mechanisms all --verbose --set record.trace=[0,18]"),
        slow("compare --mechanisms curtail,flmp --verbose --sensitivity --seeds 2 --workers 2"),
        slow("compare --mechanisms curtail,dynamic,flmp --set participation=voluntary"),
        slow(
            "sweep --mechanisms dynamic,flmp --vary tariff.price=0.2,0.3 --vary grid.load_scale=1,2"
        ),
        slow("hosting --mechanisms dynamic,flmp --no-rivals"),
        slow("invest --mechanisms curtail,flmp --no-rivals"),
    ],
)
def test_a_command_labels_all_money_and_changes_no_figure(line):
    Path("village.yaml").write_text(json.dumps(SMALL))
    verb, *options = line.split()
    in_eur = command(verb, "village.yaml", *options, "--out", "a")
    in_usd = command(verb, "village.yaml", *options, "--out", "b", "--set", "prices.currency=USD")
    assert in_eur.code == in_usd.code == 0, in_usd.err
    assert "USD" not in in_eur.out and "relabelled" not in in_eur.out
    stored = in_the_folder(Path("b"))
    assert NOTE in stored and "prices.currency has no effect" not in stored
    for text in (in_usd.out, in_usd.err, stored, in_a_notebook(feederlab.load_result("b"))):
        assert not euros_in(text)
    assert numbers_in(Path("b")) == numbers_in(Path("a"))
    assert currency() == "EUR"


@pytest.mark.parametrize(
    "design", [name if name == "flmp" else slow(name) for name in mechanism_names()]
)
@pytest.mark.filterwarnings("ignore:(?s).*despite early return")
def test_the_dashboard_labels_all_money(design):
    # Mesa's components warn as they are imported.
    from feederlab.dashboard.page import Settings, Views

    pair = Pair(lambda: village(USD | {"compare": [design]}))
    pair.run_a_day()
    pair.shown = 18
    sidebar = Settings(pair, "winter-week", {}, lambda *choice: None)
    page = solara.Div(children=[sidebar, Views(pair, pair.done, pair.error, pair.shown)])
    box, context = solara.render(page, handle_error=False)
    home = str(pair.models[design].world.population.bus[0])
    forms = [widget for widget in widgets_in(box) if getattr(widget, "inline", False)]
    forms[0].vue_put(["bus", home, 1], None)
    tabs = context.find(ipyvuetify.Tabs).widget
    shown = ""
    for tab in range(len(tabs.children)):
        tabs.v_model = tab
        shown += " ".join(str(widget.get_state()) for widget in widgets_in(box))
    context.close()
    assert "its bill so far" in shown and "System cost, USD" in shown
    assert not euros_in(shown)


def widgets_in(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        if not isinstance(child, str):
            yield from widgets_in(child)


def run_with_prices(heading, code, **more):
    prices = pd.Series(80.0, HOURS, name=heading).rename_axis("time")
    prices.to_csv("prices.csv")
    fields = {"start": "2025-01-13", "prices.currency": code}
    return feederlab.run(village(fields | {"data.prices": {"file": "prices.csv", **more}}), "none")


@pytest.mark.parametrize("code", ["USD", "JPY"])
def test_prices_in_the_run_s_currency_need_no_scale_and_rerun(code):
    result = run_with_prices(f"price ({code}/MWh)", code)
    result.save("out")
    Path("prices.csv").unlink()
    for run in (result, feederlab.run("out/scenario.yaml")):
        assert list(run.tables["steps"].wholesale_price) == pytest.approx([0.08] * 24)


def test_prices_in_euros_need_a_scale_under_another_currency():
    with pytest.raises(FeederlabError, match="in EUR/MWh, and a run's money is USD") as refusal:
        run_with_prices("price (EUR/MWh)", "USD")
    assert refusal.value.cures == ("data.prices.scale",)
    result = run_with_prices("price (EUR/MWh)", "USD", scale=1.25)
    assert any("price (EUR/MWh)" in note for note in result.summary["notes"])
    result.save("out")
    rerun = feederlab.run("out/scenario.yaml")
    assert list(rerun.tables["steps"].wholesale_price) == pytest.approx([0.1] * 24)


def test_one_note_says_that_nothing_is_converted():
    notes = feederlab.run(village(), "none").summary["note_details"]
    usual = feederlab.run(village({}), "none").summary["note_details"]
    added = [note for note in notes if note not in usual]
    assert added == [{"code": "currency-relabelled", "level": "assumed", "text": NOTE}]


@pytest.mark.parametrize("code", ["usd", "$", "EURO", ""])
def test_a_currency_is_three_capitals(code):
    with pytest.raises(FeederlabError, match="three capitals") as refusal:
        village({"prices.currency": code})
    assert refusal.value.field == "prices.currency"
