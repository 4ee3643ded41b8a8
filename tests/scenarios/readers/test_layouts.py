"""A known series, written in many layouts, comes back or is refused, and is never changed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import feederlab
from feederlab import FeederlabError
from feederlab.scenarios.readers.dated import SeriesSettings
from feederlab.scenarios.readers.series import read_series
from feederlab.scenarios.readers.units import find_unit

BERLIN = "Europe/Berlin"


def csv(*rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def iso(times):
    return [own.isoformat() for own in times.tz_convert(BERLIN)]


def table(*columns):
    """Take columns with their heading first."""
    return csv(*zip(*columns, strict=True))


def total_of(kwh, first=8000):
    return (first + np.append(0, np.cumsum(kwh))).round(3)


def with_end(times):
    return times.append(times[-1:] + (times[1] - times[0]))


def dipping(t, kwh, rng):
    total = total_of(kwh)
    # The reading in between is bridged, so the two intervals around it must be alike.
    total[6] = rng.choice([0, total[5] - 0.5, 99999])
    return table(["time", *iso(with_end(t))], ["register (kWh)", *total]), {}


def registers(t, kwh, rng):
    is_day = (t.hour >= 6) & (t.hour < 21)
    names = [
        ["Import T1 (kWh)", "Import T2 (kWh)"],
        ["1.8.1 (kWh)", "1.8.2 (kWh)"],
        ["a (kWh)", "b (kWh)"],
    ]
    one, other = names[rng.integers(3)]
    columns = [one, *total_of(kwh * is_day)], [other, *total_of(kwh * ~is_day, 500)]
    return table(["time", *iso(with_end(t))], *columns), {"column": "*"}


def side_by_side(t, kwh, rng):
    days = [[f"{day:%Y-%m-%d}", 24] for day in t[:: len(t) // 2]]
    rows = [
        [*(days[n] if n < 2 else ["", ""]), "", *own]
        for n, own in enumerate(zip(iso(t), kwh, strict=True))
    ]
    return csv(["from", "use (kWh)", "", "from", "use (kWh)"], *rows), {"column": "use (kWh) (5)"}


def stations(t, kwh, rng):
    rows = [
        [own, station, value + extra]
        for station, extra in ((7, 1), (9, 0))
        for own, value in zip(iso(t), kwh, strict=True)
    ]
    return csv(["time", "STN", "use (kWh)"], *rows), {"column": "use"}


def as_json(document, **settings):
    return json.dumps(document, indent=1), settings


def records(t, kwh):
    return [{"from": own, "use_kwh": value} for own, value in zip(iso(t), kwh, strict=True)]


def day_numbers(t):
    return (
        ((t.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_numpy()
    ).round(5)


# Each gives a file's text and the settings that a user would give unasked.
LAYOUTS = {
    "total with a dip": dipping,
    "total from zero": lambda t, kwh, rng: (
        table(["time", *iso(with_end(t))], ["kWh", *total_of(kwh, 0)]),
        {},
    ),
    "tariff registers": registers,
    "ends": lambda t, kwh, rng: (table(["time", *iso(with_end(t)[1:])], ["kWh", *kwh]), {}),
    "ends in UTC": lambda t, kwh, rng: (table(["time", *with_end(t)[1:]], ["kWh", *kwh]), {}),
    "units in cells": lambda t, kwh, rng: (
        table(["time", *iso(t)], ["use", *(f"{1000 * v:.0f} Wh" for v in kwh)]),
        {},
    ),
    "spaced prefix": lambda t, kwh, rng: (
        table(
            ["time", *iso(t)], [rng.choice(["use (k Wh)", "use [kW h]", "kilowatt-hours"]), *kwh]
        ),
        {},
    ),
    "unit in a label": lambda t, kwh, rng: (
        table(["v", *kwh], ["type", *["import (kWh)"] * len(t)], ["time", *iso(t)]),
        {},
    ),
    "unit in a title": lambda t, kwh, rng: (
        "Meter,Unit\n7,kWh\n" + table(["time", *iso(t)], ["v", *kwh]),
        {},
    ),
    "two unit columns": lambda t, kwh, rng: (
        table(
            ["time", *iso(t)],
            ["a", *kwh * 7],
            ["unit", *["Wh"] * len(t)],
            ["b", *kwh],
            ["unit", *["kWh"] * len(t)],
        ),
        {"column": "b"},
    ),
    "names above units": lambda t, kwh, rng: (
        table(
            ["time", "", *iso(t)],
            ["shop", "Energy (kWh)", *kwh * 7],
            ["home", "Energy (kWh)", *kwh],
        ),
        {"column": "home"},
    ),
    "side by side": side_by_side,
    "numbered stations": stations,
    "day numbers": lambda t, kwh, rng: (table(["time (UTC)", *day_numbers(t)], ["kWh", *kwh]), {}),
    "nested records": lambda t, kwh, rng: as_json(
        {
            "unit": "kWh",
            "entries": [
                {"start": a, "perHome": {"A": 9, "B": b}} for a, b in zip(iso(t), kwh, strict=True)
            ],
        },
        column="B",
    ),
    "deep wrapper": lambda t, kwh, rng: as_json(
        {
            "data": {
                "homes": [
                    {"id": "x", "use": {"today": records(t, kwh)[:9], "later": records(t, kwh)[9:]}}
                ]
            }
        }
    ),
    "records by area": lambda t, kwh, rng: as_json(
        [{"area": "A", "values": records(t, kwh + 1)}, {"area": "B", "values": records(t, kwh)}],
        column="B",
    ),
    "lists side by side": lambda t, kwh, rng: as_json(
        {"hourly_units": {"use": "kWh"}, "hourly": {"time": iso(t), "use": list(kwh)}}
    ),
    "pairs": lambda t, kwh, rng: as_json(
        {
            "unit": "kWh",
            "series": [[1000 * int(a.timestamp()), b] for a, b in zip(t, kwh, strict=True)],
        }
    ),
    "mapping": lambda t, kwh, rng: as_json(
        {"unit": "kWh", "values": dict(zip(iso(t), kwh, strict=True))}
    ),
}
# What a user who knows the file answers when asked.
ANSWERS = {
    "set cumulative": {"cumulative": True},
    "set stamps": {"stamps": "end"},
    "set where": {"where": {"*": "STN: 9"}},
    "set add": {"add": True},
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_series_comes_back_or_its_refusal_names_a_cure_that_works(layout, seed):
    rng = np.random.default_rng([seed, list(LAYOUTS).index(layout)])
    first = pd.Timestamp(["2024-03-30", "2024-10-26", "2025-01-14"][seed % 3], tz=BERLIN)
    step, end = f"{rng.choice([15, 30])}min", first + pd.DateOffset(days=3)
    times = pd.date_range(first, end, freq=step, inclusive="left").tz_convert("UTC")
    kwh = rng.uniform(0.05, 1.5, len(times)).round(3)
    kwh[5] = kwh[6]
    text, settings = LAYOUTS[layout](times, kwh, rng)
    Path("file").write_text(text, "utf-8")
    for _ in ANSWERS:
        try:
            reading = read_series(
                SeriesSettings(file="file", **settings), settings.get("column") == "*"
            )
            break
        except FeederlabError as error:
            answers = [own for words, own in ANSWERS.items() if words in str(error)]
            assert answers, error
            settings = settings | answers[0]
    values = reading.values.dropna()
    assert list(values.index) == list(times)
    assert values.shape[1] == 1
    assert values.iloc[:, 0].to_numpy() * reading.unit.factor == pytest.approx(kwh)


def inspected(text, **settings):
    Path("s.csv").write_text(text, "utf-8")
    return feederlab.inspect("s.csv", overrides=settings)


HOURS = pd.date_range("2025-01-06", periods=48, freq="h", tz="UTC")


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("status", "valid", "invalid"),
        ("Qualität", "ok", "ungültig"),
        ("is_valid", 1, 0),
        ("remark", "", "No data"),
    ],
)
def test_a_reading_that_is_marked_invalid_is_missing(heading, good, bad):
    found = inspected(
        table(["time", *HOURS], ["kWh", *[1.5] * 40, *[0] * 8], [heading, *[good] * 40, *[bad] * 8])
    )
    assert (found["missing"], found["mean"]) == (8, 1.5)


def test_an_unknown_status_on_zeros_is_asked_about():
    text = table(["time", *HOURS], ["kWh", *[1.5] * 40, *[0] * 8], ["flag", *"A" * 40, *"X" * 8])
    with pytest.raises(FeederlabError, match=r'line 42: .* set invalid: \["X"\]'):
        inspected(text)
    assert [inspected(text, invalid=own)["missing"] for own in (["X"], [])] == [8, 0]


def test_a_changed_meter_is_no_dip():
    text = table(["time", *HOURS], ["kWh", *range(5000, 5030), *range(18)])
    with pytest.raises(FeederlabError, match="set cumulative"):
        inspected(text)
    with pytest.raises(FeederlabError, match="line 32: the running total falls from 5,029 to 0"):
        inspected(text, cumulative=True)


def test_advice_says_what_it_loses():
    text = table(["time", *HOURS, *HOURS[:12]], ["kWh", *[1] * 48, *[2] * 12])
    with pytest.raises(FeederlabError, match=r"which loses 12 of 60 rows, and 24.0 of 72.0 kWh"):
        inspected(text)
    assert "leaves out 12 of 60 rows, and 24.0" in inspected(text, skip_bad_rows=True)["notes"][0]
    text = table(
        ["time", *HOURS, *HOURS],
        ["side", *["in"] * 48, *["out"] * 48],
        ["W", *[3000] * 48, *[1000] * 48],
    )
    with pytest.raises(FeederlabError, match=r"'side: in' \(48 of 96 rows, and 144.0 of 192.0 kWh"):
        inspected(text)
    assert (
        "48 of 96 rows, and 48.0 of 192.0 kWh" in inspected(text, where={"side": "in"})["notes"][0]
    )


def test_no_home_vanishes_from_a_pattern():
    columns = ["time", *HOURS], ["home 1 (kWh)", *[0.4] * 48], ["home 2 (kWh)", *[""] * 48]
    assert "'home 2 (kWh)' fits" in inspected(table(*columns), column="home *")["notes"][0]
    with pytest.raises(FeederlabError, match="line 2: '400 Wh' is no number"):
        inspected(table(*columns, ["home 3 (kWh)", *["400 Wh"] * 48]), column="home *")


@pytest.mark.parametrize("first", ["2024-10-20", "2024-03-24"])
@pytest.mark.parametrize("spelling", [lambda day: day.date(), lambda day: day.tz_convert("UTC")])
def test_days_across_a_clock_change_keep_their_energy(first, spelling):
    days = pd.date_range(first, periods=14, tz=BERLIN)
    found = inspected(table(["date", *map(spelling, days)], ["kWh", *[8, 9] * 7]), timezone=BERLIN)
    assert (found["intervals"], found["sum"], found["absent"]) == (14, 119, 0)
    own = {"start": days[7].date(), "days": 1, "grid": "none", "households.count": 1}
    result = feederlab.run(
        mechanism="none", overrides=own | {"data.meters": {"file": "s.csv", "timezone": BERLIN}}
    )
    assert result.tables["steps"].load_kw.sum() / 4 == pytest.approx(9)


def test_a_wrong_offset_is_named_with_both_lines():
    times = [own.replace("03:00:00+01", "03:00:00+00") for own in iso(HOURS[:12])]
    with pytest.raises(FeederlabError, match=r"line 5: .* as line 4 at \+00:00") as refusal:
        inspected(table(["time", *times], ["EUR/MWh", *range(12)]))
    assert "timezone" not in str(refusal.value)


def test_an_epw_file_is_one_year_of_hours_that_end():
    head = [["LOCATION", "x", "-", "-", "-", 0, 50, 8, -5.0, 9], ["DATA PERIODS", 1, 1, "Data"]]
    rows = [
        [year, month, day, hour, 60, "?", *[hour] * 29]
        for year, month, day in ((2003, 1, 31), (1998, 2, 1))
        for hour in range(1, 25)
    ]
    found = inspected(csv(*head, *rows))
    assert (found["first"], found["intervals"], found["absent"]) == ("2003-01-31T05:00:00Z", 48, 0)


@pytest.mark.parametrize(
    ("text", "kind", "factor"),
    [
        ("load (M Wh)", "energy", 1e3),
        ("Energie in Kilowattstunden", "energy", 1),
        ("use [1000 kWh]", "energy", 1e3),
        ("MWh/h", "power", 1e3),
        ("EUR / M Wh", "price", 1e-3),
        ("wind (km/h)", "other", 1 / 3.6),
        ("GHI (W m-2)", "other", 1),
    ],
)
def test_units_however_they_are_spelt(text, kind, factor):
    assert (find_unit(text).kind, find_unit(text).factor) == (kind, pytest.approx(factor))


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("m.dss", "Clear\nNew Circuit.x basekv=11\n", "OpenDSS.*from_opendss"),
        ("eq.xml", '<?xml version="1.0"?><rdf:RDF xmlns:cim="x">', "CIM.*from_cim"),
        ("buses.csv", "name,v_nom,x\nb,20,0\n", "PyPSA.*to_json"),
        ("net.nc", "CDF\x01", "PyPSA"),
        (
            "input.json",
            '{"type": "input", "data": {"node": [{"id": 1, "u_rated": 400}]}}',
            "power-grid-model",
        ),
    ],
)
def test_another_tool_s_format_is_named_with_the_way_in(name, content, said):
    Path(name).write_text(content)
    with pytest.raises(FeederlabError, match=said):
        feederlab.inspect(name)
    with pytest.raises(FeederlabError, match=said):
        feederlab.run(overrides={"grid": name})


@pytest.mark.parametrize(
    ("title", "more", "first"),
    [
        ("lat,utc_offset_seconds,timezone\n52,7200,Europe/Berlin\n\n", [], "06-30T22"),
        ("All times are local (not UTC)\n", [], "06-30T22"),
        ("Time zone: (UTC+01:00) Amsterdam\n", [], "06-30T22"),
        ("Time zone: UTC\n", [], "07-01T00"),
        ("", [["Time Zone", *["UTC"] * 48]], "07-01T00"),
    ],
)
def test_a_title_or_a_column_states_utc_only_where_it_does(title, more, first):
    times = pd.date_range("2025-07-01", periods=48, freq="h")
    found = inspected(title + table(["time", *times], ["kW", *[1] * 48], *more), timezone=BERLIN)
    assert found["first"] == f"2025-{first}:00:00Z"


def test_a_total_that_starts_again_each_day_is_asked_about_and_differenced():
    text = table(["time", *HOURS], ["yield today (kWh)", *(0.5 * np.clip(HOURS.hour - 7, 0, 9))])
    with pytest.raises(FeederlabError, match="set cumulative"):
        inspected(text)
    found = inspected(text, cumulative=True)
    assert (found["sum"], found["max"]) == (9, 0.5)


@pytest.mark.parametrize("total", [[0, *range(101, 148)], [*range(24), *range(524, 548)]])
def test_a_jump_of_a_total_is_no_consumption(total):
    found = inspected(table(["time", *HOURS], ["kWh", *total]), cumulative=True)
    assert (found["max"], found["missing"]) == (1, 1)


def test_a_marker_for_missing_is_no_value():
    found = inspected(table(["time", *HOURS], ["m/s", -999, *[4] * 47]))
    assert (found["mean"], found["missing"]) == (4, 1)


def test_intervals_within_numbered_hours_are_one_series_and_prices_are_never_added():
    rows = [["2025-01-06", hour, part, 20 + part] for hour in range(1, 25) for part in range(1, 5)]
    found = inspected(csv(["date", "hour", "interval", "EUR/MWh"], *rows), timezone="UTC")
    assert (found["intervals"], found["step_minutes"], found["mean"]) == (96, 15, 22.5)
    with pytest.raises(FeederlabError, match="cannot be added up"):
        inspected(csv(["date", "hour", "zone", "EUR/MWh"], *rows), timezone="UTC", add=True)


def test_headings_in_a_comment_and_a_legend_s_tenths():
    lines = [
        "# FH   : mean wind (in 0.1 m/s)",
        "# Q    : radiation (in J/cm2)",
        "# STN,YYYYMMDD,HH,FH,Q",
        "#",
    ]
    text = "\n".join([*lines, *(f"260,20250106,{hour},50,7" for hour in range(1, 25))])
    found = [inspected(text, column=name, timezone="UTC") for name in ("FH", "Q")]
    assert [own["unit"] for own in found] == ["0.1 m/s", "in J/cm2"]
    assert found[0]["first"] == "2025-01-06T00:00:00Z"


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("hours", [24, 3])
def test_a_coarser_part_is_spread_over_its_own_time(stamps, hours):
    edges = HOURS[:hours].append(pd.date_range(HOURS[hours], periods=97, freq="15min"))
    times, lengths = (
        edges[:-1] if stamps == "start" else edges[1:],
        ["PT1H"] * hours + ["PT15M"] * 96,
    )
    stated = [["resolution", *lengths]] * (hours < 12)
    found = inspected(
        table(["time", *times], ["kWh", *[4] * hours, *[1] * 96], *stated), stamps=stamps
    )
    assert (found["first"], found["absent"]) == ("2025-01-06T00:00:00Z", 0)
    assert (found["intervals"], found["min"], found["max"]) == (4 * hours + 96, 1, 1)


@pytest.mark.parametrize(
    ("heading", "date", "hour"),
    [
        ("Hora", "27/10/2024", "{}"),
        ("Godzina", "20241027", "{}"),
        ("hora", "2024-10-27 00:00:00", "{:02}:00"),
    ],
)
def test_a_file_may_end_with_the_day_of_25_numbered_hours(heading, date, hour):
    rows = [[date, hour.format(number), number % 3 + 0.5] for number in range(1, 26)]
    found = inspected(csv(["date", heading, "kWh"], *rows), timezone=BERLIN)
    assert (found["intervals"], found["absent"], found["last"]) == (25, 0, "2024-10-27T22:00:00Z")


def test_a_meter_s_registers_are_added_and_its_export_is_not():
    is_day = (HOURS.hour >= 7).astype(int)
    names = [f"Electricity {own}" for own in ("1 (Low Tariff)", "2 (Normal Tariff)", "2 Returned")]
    columns = [
        [name, *values] for name, values in zip(names, (1 - is_day, is_day, is_day), strict=True)
    ]
    for add in (None, True):
        found = inspected(
            table(["time", *HOURS], *columns), column="Electricity *", unit="kWh", add=add
        )
        assert (len(found["columns"]), found["sum"]) == (1, 48)


def test_a_column_takes_no_other_column_s_unit_from_a_legend():
    legend = "SUN    Irradiance (Wh/m^2)\nWS10M    Wind speed (m/s)\n"
    text = legend + table(["time", *HOURS], *([name, *[1] * 48] for name in ("SUN", "WS10M", "X")))
    units = [inspected(text, column=name)["unit"] for name in ("SUN", "WS10M", "X")]
    assert units == ["Wh/m^2", "m/s", None]


def test_a_shift_finds_the_year_in_which_a_typical_year_has_that_month():
    months = [
        pd.date_range(day, periods=720, freq="h", tz="UTC") for day in ("1989-06-01", "2003-07-01")
    ]
    Path("s.csv").write_text(
        table(["time", *months[0], *months[1]], ["W/m2", *[500] * 720, *[100] * 720])
    )
    own = {
        "start": "2025-06-10",
        "days": 1,
        "grid": "none",
        "households": {"count": 1, "pv": {"share": 1}},
    }
    result = feederlab.run(
        mechanism="none", overrides=own | {"data.pv": {"file": "s.csv", "shift": "weeks"}}
    )
    assert result.summary["pv_kwh"] == pytest.approx(24 * 5 * 0.5)
