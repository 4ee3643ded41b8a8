"""One server with a token, visited as a user would."""

import json
import zipfile
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
from browser import CHROMIUM, choose, enter, press, server, tabs, wait_for_time
from commands import feederlab as command
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

EXAMPLES = Path(__file__).parents[3] / "examples"
TOKEN, PLUG_IN = "open sesame", ("--plugin", EXAMPLES / "fair_share.py")
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def address():
    with server("--set", "days=1", "--token", TOKEN, *PLUG_IN) as (address, _):
        yield address


@pytest.fixture(scope="module")
def open_tab(address):
    with tabs(address) as (open_tab, problems):
        yield open_tab
        assert problems == []


def status(url, method="GET", **headers):
    try:
        with urlopen(Request(url, method=method, headers=headers)) as answer:
            return answer.status
    except HTTPError as refusal:
        with refusal:
            return refusal.code


def socket_status(base, **headers):
    url = base.replace("http", "ws") + "/jupyter/api/kernels/own/channels?session_id=own"
    try:
        with connect(url, additional_headers=headers, proxy=None):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def card(page, name):
    return page.locator(".card", has=page.locator(f"h2:text-is('{name}')"))


def upload(page, files):
    press(page, "Your files")
    page.get_by_label("Choose files").set_input_files(list(files))


@pytest.mark.slow
@needs_chromium
def test_watching_two_designs(open_tab):
    page, other = open_tab(), open_tab()
    page.bring_to_front()
    wait_for_time(page, "Monday 25 January 2016, 18:30")
    page.get_by_text("first step in which a limit is reached").wait_for()
    page.get_by_label("Time", exact=True).fill("8")
    wait_for_time(page, "02:00")
    press(page, "Step")
    wait_for_time(page, "02:15")
    page.get_by_label("Time", exact=True).fill("74")
    wait_for_time(page, "18:30")

    enter(page, "Share of homes with a car", "7")
    page.get_by_text("at most 1").wait_for()
    press(page, "Step")
    wait_for_time(page, "18:45")
    enter(page, "Share of homes with a car", "0.8")
    page.locator(".problem").wait_for(state="detached")
    choose(page, "Left design", "fair-share")
    page.locator(".scores", has_text="flmp minus fair-share").wait_for()
    page.get_by_label("Room for chargers").wait_for()
    choose(page, "Left design", "hmp")
    page.locator(".scores", has_text="flmp minus hmp").wait_for()

    page.locator(".map .trace:last-child .point").nth(40).click(force=True)
    for title in ("its devices", "its bill so far", "its plan", "its bid"):
        page.locator("h2", has_text=f"hmp: {title}").wait_for()
    page.locator(".chart .legendtext", has_text="Bid curve").first.wait_for()
    press(page, "Run a day")
    wait_for_time(page, "(the end)")
    with page.expect_download() as download:
        press(page, "Scenario as YAML")
    download.value.save_as("mine.yaml")
    summaries = command("compare", "mine.yaml", *PLUG_IN, "--json").json
    assert list(summaries) == ["hmp", "flmp"]
    for name, summary in summaries.items():
        cells = page.locator(f".scores tr:has(th:text-is('{name}')) td").all_inner_texts()
        assert cells[1] == f"{summary['max_loading_percent']:.1f}"
        assert cells[4] == f"{summary['system_cost']:,.2f}"

    page.get_by_role("tab", name="Messages").click()
    page.locator(".chart .annotation", has_text="bid curve").first.wait_for()
    for tab, drawn in (("Clearing", "Demand"), ("Power and prices", "Wind"), ("Who gains", "hmp")):
        page.get_by_role("tab", name=tab).click()
        page.locator(".chart .legendtext", has_text=drawn).first.wait_for()
        assert page.locator(".chart .trace path").count()
    with page.expect_download() as download:
        press(page, "Whole run's results")
    with zipfile.ZipFile(download.value.path()) as archive:
        assert "hmp/summary.json" in archive.namelist()

    page.get_by_role("tab", name="Feeder").click()
    press(page, "Reset")
    page.locator(".clock", has_not_text="(the end)").wait_for()
    page.locator(".scores", has_text="flmp minus hmp").wait_for()
    before = page.locator(".clock").inner_text()
    press(page, "▶")
    page.locator(".clock", has_not_text=before).wait_for()
    assert "18:30" in other.locator(".clock").inner_text()
    assert "flmp minus curtail" in other.locator(".scores").inner_text()
    page.close()
    other.close()


@pytest.mark.slow
@needs_chromium
def test_uploaded_files_give_the_numbers_of_the_command(open_tab, address):
    page = open_tab()
    upload(page, (EXAMPLES / "own-data").iterdir())
    card(page, "sessions.csv").locator(".chart .point").first.wait_for()
    assert "EUR/MWh" in card(page, "prices.csv").locator("dl").inner_text()
    press(page, "Run with these files")
    wait_for_time(page, "January 2025")

    press(page, "Compare")
    choose(page, "Question", "How many cars does the feeder take?")
    page.get_by_label("Vary the assumptions").wait_for(state="detached")
    press(page, "Start")
    press(page, "Cancel")
    page.get_by_text("The study was cancelled.").wait_for()
    choose(page, "Question", "Which design is best, and for whom?")
    page.get_by_label("fair-share").check()
    page.get_by_label("Vary the assumptions").wait_for()
    press(page, "Start")
    report = page.frame_locator("iframe.report")
    report.locator(".plotly-graph-div .barlayer .point").first.wait_for()
    with page.expect_download() as download:
        page.get_by_text("Download it with all tables").click()

    designs = page.locator("code").inner_text().split()[-1]
    line = "compare", EXAMPLES / "own-data/scenario.yaml", *PLUG_IN
    summaries = command(*line, "--mechanisms", designs, "--json").json
    assert len(summaries) == 11
    with zipfile.ZipFile(download.value.path()) as archive:
        for name, summary in summaries.items():
            row = report.locator(f"tr:has(th:text-is('{name}'))").first.inner_text()
            assert f"{summary['system_cost']:,.2f}" in row
            ours = json.loads(archive.read(f"{name}/summary.json"))
            for key in ("system_cost", "max_loading_percent", "dimmed_kwh", "bill_items", "rank"):
                assert ours[key] == summary[key]
    assert status(download.value.url) == 403
    assert status(download.value.url, Authorization=f"token {TOKEN}") == 200
    page.close()


@pytest.mark.slow
@needs_chromium
def test_the_answer_to_one_change_does_not_undo_the_next(open_tab):
    page = open_tab()
    press(page, "Compare")
    page.get_by_label("Vary the assumptions").wait_for()
    was_unticked = page.get_by_label("fair-share").evaluate(
        """async box => {
            const question = document.querySelector("select[aria-label=Question]");
            question.selectedIndex = 1;
            question.dispatchEvent(new Event("change"));
            box.click();
            while (document.querySelector("select[aria-label='Vary the assumptions']")) {
                await new Promise(done => setTimeout(done, 1));
                if (!box.checked) return true;
            }
            return false;
        }"""
    )
    assert not was_unticked
    page.close()


@pytest.mark.slow
@needs_chromium
def test_a_bad_file_is_refused_with_its_cause_and_an_unclear_one_is_asked_about(open_tab):
    Path("<b>broken.csv").write_bytes(b"\x89PNG\r\n\x1a\n\x00\x00")
    page, other = open_tab(), open_tab()
    page.bring_to_front()
    upload(page, ["<b>broken.csv", EXAMPLES / "own-data/prices.csv"])
    assert card(page, "<b>broken.csv").locator(".question").inner_text().startswith("<b>broken.csv")
    press(page, "Run with these files")
    page.get_by_text("First answer the question on <b>broken.csv and prices.csv").wait_for()
    press(other, "Your files")
    other.get_by_text("Wholesale prices:").wait_for()
    assert not other.locator(".card").count()
    press(card(page, "<b>broken.csv"), "Remove")
    card(page, "<b>broken.csv").wait_for(state="detached")
    enter(card(page, "prices.csv"), "Time zone of the file", "Europe/Berlin")
    card(page, "prices.csv").locator("dl").wait_for()
    press(page, "Run with these files")
    wait_for_time(page, "13 January 2025")
    page.close()
    other.close()


@pytest.mark.slow
def test_nothing_is_answered_without_the_token_or_for_another_website(address):
    base, token = address.partition("/?")[0], {"Authorization": f"token {TOKEN}"}
    for path in ("/", "/?token=wrong", "/static/assets/plotly.min.js", "/visit/any/report.html"):
        assert status(base + path) == 403
    assert status(f"{base}/visit/any/files?name=a.csv", "PUT") == 403
    assert status(address) == status(base, **token) == 200
    assert socket_status(base) == 403
    assert socket_status(base, Origin=base, **token) == 101
    assert socket_status(base, Origin="http://elsewhere.example", **token) == 403
    assert status(base, Host="elsewhere.example", **token) == 403
