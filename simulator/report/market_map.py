"""Where in a sweep a market pays, and where a tariff or a rule is enough."""

from collections.abc import Iterator
from typing import cast

import pandas as pd
import plotly.graph_objects as go

from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.section import Section
from feederlab.core.words import counted, listed
from feederlab.report import theme
from feederlab.report.study import varying
from feederlab.results.notes import missing_rule_notes
from feederlab.results.studied import Swept
from feederlab.results.yardstick import OPTIMAL_DESIGN
from feederlab.results.yearly_cost import annuity
from feederlab.scenarios.network.grid_changes import smaller_transformers
from feederlab.scenarios.network.grids import load_feeder
from feederlab.scenarios.schema.scenario import Scenario

# A design goes short if it sheds load, leaves this share of the charging undelivered, or leaves
# homes too cold by a kelvin-hour a day.
_SHORT_SHARE = 0.05
_SHORT, _CALM = "both go short", "no congestion"
_UNRATED = "no ratings"
_TRANSFORMER = "grid.transformer_kva"
_MOST_CELLS = 120
_TITLE = "Where a market pays"


def _running_eur(result: Swept) -> float:
    """Return what a market is assumed to cost more to run than a rule, for each home and week."""
    invest = cast(Scenario, result.base).invest
    return (invest.market_eur - invest.rule_eur) * 7 / 365


def _caption(result: Swept) -> str:
    return (
        f"The best market's gain over the best design without one, in {currency()} for each home "
        f"and week, as the mean over the seeds. Below the {_running_eur(result):.2f} that a market "
        f"is assumed to cost to run, the rule is enough. With '{_CALM}' all gain is from trading; "
        f"'{_SHORT}' means that neither design serves the load. A rule with a larger transformer "
        "bears its annuity for these days."
    )


def map_notes(result: Swept) -> Iterator[Note]:
    """Yield what the map has not tested, if there is one."""
    if not len(found := contests(result)):
        return
    yield from missing_rule_notes(set(result.table.mechanism))
    days = int(result.table.get("days", pd.Series([cast(Scenario, result.base).days])).min())
    bases = {f"{counted(days, 'day')}, scaled to a week": days < 7}
    bases["one random draw"] = "seed" not in result.table or result.table.seed.nunique() == 1
    if narrow := [basis for basis, applies in bases.items() if applies]:
        yield Note.decisive("narrow-test", f"The map rests on {listed(narrow)}.")
    if (found.gain > _running_eur(result)).any():
        yield Note.decisive(
            "map-has-no-controls",
            "Where a market leads, run compare on that case. It tells whether the lead comes from "
            "relieving the grid, and whether homes would join.",
        )


def contests(result: Swept) -> pd.DataFrame:
    """Return the best `rule` and `market` for each combination of the fields, and the `gain`."""
    table = result.table
    varied = varying(table, result.summary["varied"])
    if not {"needs_market", "rank"} <= set(table):
        return pd.DataFrame()
    contestants = table[table.mechanism != OPTIMAL_DESIGN]
    if _TRANSFORMER in varied and pd.to_numeric(table[_TRANSFORMER], "coerce").isna().any():
        contestants = _with_copper_as_rival(contestants, result)
        varied.remove(_TRANSFORMER)
    if not (fields := [name for name in varied if name not in ("mechanism", "seed")]):
        return pd.DataFrame()
    rows = []
    for point, runs in contestants.groupby(fields, sort=False, dropna=False):
        # A design counts only if it ran and kept the limits with every seed.
        runs = runs[~runs.mechanism.isin(runs.mechanism[runs["rank"].isna()])]
        rules, markets = (
            runs[runs.needs_market == needs].groupby("mechanism", sort=False).whole_run_cost.mean()
            for needs in (False, True)
        )
        if len(rules) and len(markets) and (homes := runs.households.mean()):
            values = dict(zip(fields, point, strict=True))
            days = values.get("days", getattr(result.base, "days", 7))
            gain = (rules.min() - markets.min()) / homes * 7 / days
            best = rules.round(6).idxmin(), markets.idxmin()
            rows.append((*point, *best, gain, _caveat(runs[runs.mechanism.isin(best)], days)))
    return pd.DataFrame(rows, columns=[*fields, "rule", "market", "gain", "caveat"])


def _with_copper_as_rival(runs: pd.DataFrame, result: Swept) -> pd.DataFrame:
    """Make each rule with larger transformers a design of its own, which bears their annuity."""
    kva = pd.to_numeric(runs[_TRANSFORMER], "coerce")
    base = cast(Scenario, result.base)
    net = load_feeder(base.grid.model_copy(update={"transformer_kva": None})).network.net
    contestants = [runs[kva.isna()]]
    for size, reinforced in runs[runs.needs_market.eq(False)].groupby(kva):
        prices = [unit.eur for unit in base.invest.catalogue.transformers if unit.kva >= size]
        # Without a price in the catalogue, it cannot be a rival.
        if prices:
            yearly_eur = annuity(min(prices) * len(smaller_transformers(net, size)), base.invest)
            rival = reinforced.assign(
                mechanism=reinforced.mechanism + f" + {size:g} kVA",
                whole_run_cost=reinforced.whole_run_cost + yearly_eur * reinforced.days / 365,
            )
            contestants.append(rival)
    return pd.concat(contestants)


def _caveat(runs: pd.DataFrame, days: int) -> str:
    """Say if the contest between two designs tells nothing on how to handle congestion."""
    lost = ["ev_unserved_kwh", "lost_load_kwh", "discomfort_kelvin_hours"]
    mean = runs.groupby("mechanism")[[*lost, "ev_requested_kwh", "households"]].mean()
    goes_short = (
        (mean.ev_unserved_kwh > _SHORT_SHARE * mean.ev_requested_kwh + 1e-6)
        | (mean.lost_load_kwh > 1e-6)
        | (mean.discomfort_kelvin_hours > mean.households * days)
    )
    if goes_short.all():
        return _SHORT
    if runs.congested_steps.any():
        return ""
    return _UNRATED if runs.max_loading_percent.isna().any() else _CALM


def contest_table(result: Swept) -> Iterator[Section]:
    """Yield them as a table of texts."""
    if len(found := contests(result)):
        table = found.assign(gain=found.gain.map("{:z,.2f}".format)).astype(str)
        yield Section(_TITLE, _caption(result), table.set_index(table.columns[0]))


def contest_chart(result: Swept) -> Iterator[Section]:
    """Yield them as a grid of cells: the first field across, and the others down."""
    found = contests(result)
    if not 0 < len(found) <= _MOST_CELLS:
        yield from contest_table(result)
        return
    along, *others = found.columns[:-4]
    rows = [
        "<br>".join(theme.as_label(f"{name} = {cell[name]}") for name in others)
        for _, cell in found.iterrows()
    ]
    running_eur = _running_eur(result)
    labels = [_label(running_eur, *cell) for cell in found.iloc[:, -4:].itertuples(index=False)]
    top = max(float(found.gain.max()), 1.0)
    depth = (found.gain / top).where((found.gain > running_eur) & (found.caveat == ""), 0.0)
    cells = go.Heatmap(
        x=theme.as_labels(found[along]),
        y=rows,
        z=depth.mask(found.caveat == _SHORT, -1.0).round(4),
        text=labels,
        texttemplate="%{text}",
        textfont={"size": 13, "color": theme.BLACK},
        colorscale=[(0, "#F6D3B8"), (0.5, "#F2EFE6"), (0.50001, "#DCEEF9"), (1, theme.SKY)],
        zmin=-1,
        zmax=1,
        xgap=3,
        ygap=3,
        hoverinfo="skip",
        showscale=False,
    )
    figure = theme.new_figure("", panel_height=30 + 84 * len(set(rows))).add_trace(cells)
    figure.update_xaxes(title_text=theme.as_label(along), type="category", showgrid=False)
    figure.update_yaxes(type="category", autorange="reversed", showgrid=False)
    yield Section(_TITLE, _caption(result), figure.update_layout(margin_t=10))


def _label(running_eur: float, rule: str, market: str, gain: float, caveat: str) -> str:
    rule, market = theme.as_label(rule), theme.as_label(market)
    if gain > running_eur or caveat == _SHORT:
        lines = [f"<b>{gain:+z.2f}</b>", market, f"over {rule}"]
    else:
        lines = [f"{gain:+z.2f}", f"<b>{rule}</b>", "is enough"]
    if caveat:
        lines.append(f"<i>{caveat}</i>")
    return "<br>".join(lines)
