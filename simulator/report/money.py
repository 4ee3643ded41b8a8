"""Who paid whom."""

import pandas as pd

from feederlab.core.currency import currency
from feederlab.results.history import Tables
from feederlab.results.result import Result
from feederlab.results.welfare import kind_of

# The label of the last row of `cash_flows`.
BALANCE = "Balance"


def cash_flows(result: Result) -> pd.DataFrame:
    """Return what each kind of party received for each product in the scored steps, as text."""
    tables = Tables(result.tables)
    steps, ledger = tables.read("steps", ["time", "scored"]), tables.read("ledger")
    ledger = ledger[ledger.time.isin(steps.time[steps.scored])]
    ledger = ledger.groupby(["payer", "payee", "product"], sort=False, as_index=False).amount.sum()
    sides = pd.concat(
        [
            ledger.assign(party=ledger.payee),
            ledger.assign(party=ledger.payer, amount=-ledger.amount),
        ]
    )
    kinds = sides.party.map(kind_of)
    table = sides.groupby(["product", kinds], sort=False).amount.sum().unstack()
    table.loc[BALANCE] = table.sum()
    texts = table.map(lambda amount: "" if pd.isna(amount) else f"{amount:z,.2f}")
    return texts.rename_axis(currency())
