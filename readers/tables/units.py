"""Units of power, energy and price, as headings and users spell them."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Literal

from feederlab.core.currency import currency

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
_MONEY = {
    **dict.fromkeys(("€", "eur", "euro"), ("EUR", 1.0)),
    **dict.fromkeys(("ct", "cent", "cents", "eurct", "c€", "snt"), ("EUR", 0.01)),
    **{"öre": ("SEK", 0.01), "øre": ("NOK or DKK", 0.01), "rp": ("CHF", 0.01)},
    **{"$": ("USD", 1.0), "£": ("GBP", 1.0), "p": ("GBP", 0.01)},
    **{code: (code.upper(), 1.0) for code in "usd gbp chf dkk nok sek pln czk huf aud cad".split()},  # noqa: SIM905
}
_EDGE = r"(?<![a-z])"
_OTHER_RATIO = re.compile(r"\S*/ ?[kmg]?wh?p?\b|\b[kmg]?wh? ?/ ?(?:m2|m²|m\^2)|\b[kmg]?w ?/ ?h\b")
_AMOUNT = re.compile(_EDGE + r"([kmg]?|t(?=wh))w(hr?)?(?![a-z\d])( ?/ ?h(?![a-z]))?")
_IN_WORDS = re.compile(
    _EDGE + r"(?:(k)ilo|(m)ega|(g)iga)?watts?([ -]?(?:hour|stunde|uur|heure)[sn]?)?\b"
)
# Such as (1000 kWh) or (x0.1 W).
_MULTIPLE = re.compile(r"(?:in |x ?)?(10+|0[.,]0*1) ?[kmg]?wh?")
_AREA = r" ?(?:/ ?m(?:2|²|\^2)|m\^?-2)"
# What the weather and a plant's yield are measured in, with the factor to the first of each.
_MEASURES = {
    "speed": {
        r"m ?/ ?s|m s-1|mps": 1.0,
        r"km ?/ ?h|kmh|kph": 1 / 3.6,
        "mph": 0.44704,
        "knots?|kn|kt": 0.51444,
    },
    "irradiance": {f"w{_AREA}": 1.0, f"kw{_AREA}": 1e3},
    "irradiation": {f"wh{_AREA}": 1.0, f"kwh{_AREA}": 1e3, r"j ?/ ?cm(?:2|²|\^2)": 1 / 0.36},
    "share": {
        r"p\.?u\.?|per unit|kw ?/ ?kwp?|mw ?/ ?mwp?|capacity factor|^share$": 1.0,
        "%|percent": 0.01,
    },
    "temperature": {"°c|deg ?c|celsius": 1.0},
}


@dataclass(frozen=True)
class Unit:
    """A unit.

    Attributes:
        kind: Energy is for each interval.
        factor: Turns it into kW, kWh or whole `currency` for a kWh.
        measure: For some `other` units: speed, irradiance, irradiation, share or temperature. The
            factor then gives m/s, W/m², Wh/m² in each interval, a share of 1, or °C.
    """

    name: str
    kind: Literal["power", "energy", "price", "other"]
    factor: float = 1.0
    currency: str = ""
    measure: str = ""


def find_unit(text: str) -> Unit | None:
    """Return the unit that a text names. What is in brackets counts first."""
    parts = [*reversed(re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)), text]
    for part, words in zip(parts, map(_tidied, parts), strict=True):
        if price := _price_pattern(currency()).search(words):
            code, size = _MONEY.get(price[1], (currency(), 1.0))
            name = f"{code if size == 1 else price[1]}/{_spelled(price[2])}Wh"
            return Unit(name, "price", size / _PREFIXES[price[2]], code)
        if _OTHER_RATIO.search(words) or re.search(f"wh?{_AREA}", words):
            return _measure(part, words) or Unit(part.strip(), "other")
        if re.search(r"(?<![a-z\d])[mg] wh?\b", words):
            # The letter may be a prefix, or a part of the name.
            return None
        if amount := _AMOUNT.search(words):
            name = f"{_spelled(amount[1])}W{'h' if amount[2] else ''}{'/h' if amount[3] else ''}"
            times = (
                multiple[1].replace(",", ".") if (multiple := _MULTIPLE.fullmatch(words)) else ""
            )
            kind: Literal["energy", "power"] = "energy" if amount[2] and not amount[3] else "power"
            return Unit(f"{times} {name}".strip(), kind, float(times or 1) * _PREFIXES[amount[1]])
    return next(filter(None, (_measure(part, _tidied(part)) for part in parts)), None)


@cache
def _price_pattern(code: str) -> re.Pattern[str]:
    """Return what finds a price in any known money, or in the currency of that code."""
    money = "|".join(map(re.escape, [*_MONEY, code.lower()]))
    return re.compile(_EDGE + rf"({money}) ?(?:/|per)? ?([km])whr?(?![a-z])")


def _tidied(text: str) -> str:
    """Return a text in lower case, with each unit as one word: `k Wh` and `kW-h` as `kwh`."""
    words = re.sub(r"(?<=[a-z]{2})(?=[kK]W|MW|EUR|DKK)|(?<=[Ww]h)(?=[A-Z][a-z])|_", " ", text)
    words = " ".join(words.lower().split())
    words = _IN_WORDS.sub(_as_symbol, words)
    words = re.sub(r"((?<![a-z])k|(?:^|/ ?)[mg])[ .-](?=wh?\b)", r"\1", words)
    return re.sub(r"(?<![a-z])([kmg]?w)[ ·\u22c5.*-]h(?![a-z])", r"\1h", words)


def _as_symbol(spelled: re.Match[str]) -> str:
    """Return `kwh` for `kilowatt hours`."""
    kilo, mega, giga, hours = spelled.groups("")
    return f"{kilo}{mega}{giga}{'wh' if hours else 'w'}"


def _measure(part: str, words: str) -> Unit | None:
    for measure, spellings in _MEASURES.items():
        for pattern, factor in spellings.items():
            if found := re.search(rf"(?<![a-z/])(?:{pattern})(?![a-z/])", words):
                is_all = found[0] == words or measure.startswith("irrad")
                # Short signs such as % also stand in names and titles.
                if len(found[0]) <= 2 and not is_all and not words.endswith(f"in {found[0]}"):
                    continue
                tenths = re.search(r"\b(0[.,]0*1) ?$", words[: found.start()])
                name = f"{tenths[1]} {found[0]}" if tenths else part.strip() if is_all else found[0]
                times = float(tenths[1].replace(",", ".")) if tenths else 1.0
                return Unit(name, "other", times * factor, measure=measure)
    return None


def _spelled(prefix: str) -> str:
    return prefix if prefix == "k" else prefix.upper()
