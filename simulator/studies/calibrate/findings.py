"""A calibration's parameters as the user sees them, and its notes."""

from collections.abc import Iterator, Sequence

from feederlab.core.notes import Note
from feederlab.core.words import listed, some_of
from feederlab.results.calibration_summary import Estimate, LeftOut
from feederlab.results.match import POOR_MATCH, faults_of
from feederlab.results.summary import Errors
from feederlab.scenarios.schema.attachments import BUILT_IN_WEATHER
from feederlab.studies.calibrate.estimation import Fit, Parameter
from feederlab.studies.calibrate.fitting import Fitting
from feederlab.studies.calibrate.parameters import MEANINGS, implausible

_CAUSES = {
    "outage": "The meter stood at zero, stuck or gave an impossible value",
    "switched": "The load was at another level, as when a feeder is switched",
    "clock": "The days ran early or late, as when data.measured.timezone is wrong",
    "change": "The feeder changed in the middle of the data, and was another one",
}
_ONLY_IMPORT = "A column of import alone is zero while the feeder exports; give import less export."
# By parameter, the code of the finding that there is more than anybody has told us of.
_UNREGISTERED = {
    "pv": "unregistered-pv",
    "cars": "unregistered-chargers",
    "heat_pumps": "unregistered-heat-pumps",
}
# A value is contradicted if it lies so far outside its interval, in widths and in doubts.
_WIDTHS, _DOUBTS = 0.5, 0.2
_WORSE_THAN_REGRESSION = 1.3


def estimates(fitting: Fitting, fit: Fit) -> list[Estimate]:
    """Return a row for each parameter or shape."""
    parameters = fitting.parameters
    rows: dict[str, Estimate] = {}
    for parameter in parameters.all:
        name = parameter.group
        row = rows[name] = Estimate(
            name=name,
            what=MEANINGS[name].what,
            unit=MEANINGS[name].unit,
            status="stated" if parameter.is_stated else "fitted" if name in fit.moved else "agrees",
            before=None,
            value=None,
            low=None,
            high=None,
        )
        if name in fit.undetermined:
            row["status"] = "undetermined"
        if name in fit.intervals:
            row["before"] = parameters.in_its_unit(name, parameter.start, parameters.starts)
            row["value"], row["low"], row["high"] = (
                parameters.in_its_unit(name, value, fit.values)
                for value in (fit.values[name], *fit.intervals[name])
            )
    return list(rows.values())


def parameter_notes(fitting: Fitting, fit: Fit, rows: Sequence[Estimate]) -> Iterator[Note]:
    """Yield what the data contradict, and what they leave open."""
    by_name = {row["name"]: row for row in rows}
    for parameter in fitting.parameters.all:
        if parameter.name in fit.intervals and parameter.name in by_name:
            yield from _contradiction(parameter, fit, by_name[parameter.name])
    yield Note.assumed(
        "intervals-within-the-model",
        "The intervals allow for chance, and hold only as far as the feeder is like the model. A "
        "steady load can pass for another: hot water for base load, or the other way round.",
    )
    optional = {parameter.group for parameter in fitting.parameters.all if parameter.is_optional}
    for name, other in fit.undetermined.items():
        if other:
            yield Note.decisive(
                "cannot-tell-apart",
                f"The data cannot tell {MEANINGS[name].what} from {MEANINGS[other].what}, so the "
                "former keeps its assumed value. Other seasons or a register would settle it.",
            )
        elif name not in optional:
            yield Note.decisive(
                "not-determined",
                f"The data say too little of {MEANINGS[name].what}, which keeps its assumed value.",
            )
    if vague := [MEANINGS[name].what for name in fit.undetermined if name in optional]:
        yield Note.assumed("details-not-determined", f"The data leave open {listed(vague)}.")
    if stated := [row["name"] for row in rows if row["status"] == "stated"]:
        yield Note.info(
            "stated-and-kept",
            f"You or a register have stated {listed(stated)}. Name one under --free to fit it.",
        )


def _contradiction(parameter: Parameter, fit: Fit, row: Estimate) -> Iterator[Note]:
    low, high = fit.intervals[parameter.name]
    margin = max(_WIDTHS * (high - low), _DOUBTS * parameter.doubt)
    is_more, is_less = parameter.start < low - margin, parameter.start > high + margin
    found = (
        f"The measurements put {row['what']} at roughly {_round(row['low'])} to "
        f"{_round(row['high'])} {row['unit']}, where the scenario has {_round(row['before'])}"
    )
    kept = (
        " That is stated, and so kept, and other parameters may have made up for it; "
        f"--free {parameter.name} fits it."
    )
    ending = kept if parameter.is_stated else ""
    if is_more and parameter.name in _UNREGISTERED and (parameter.is_stated or not parameter.start):
        text = f"{found}. Some may not be registered.{ending}"
        yield Note.decisive(_UNREGISTERED[parameter.name], text)
    elif parameter.is_stated and (is_more or is_less):
        yield Note.decisive("stated-value-contradicted", f"{found}.{kept}")
    elif parameter.name in implausible(fit.values):
        yield Note.decisive(
            "implausible-fit",
            f"{found}. So large a step suggests a wrong unit or place of the measurement, or a "
            "wrong number of consumers or heat pumps.",
        )


def _round(value: float | None) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def weather_notes(fitting: Fitting, fit: Fit) -> Iterator[Note]:
    """Yield where the scenario's weather is not that of the measured days."""
    weather = fitting.expected.scenario.data.weather
    if "heat_loss" in fit.values and (not weather or weather.file in BUILT_IN_WEATHER):
        yield Note.decisive(
            "fitted-to-built-in-weather",
            "The temperature is a built-in one. Unless the measured days had just that, the heat "
            "loss is only as right as the season; give their weather as data.weather.",
        )
    if fit.values["pv"] and "pv" in fitting.expected.by_season:
        yield Note.assumed(
            "sun-by-season",
            "The scenario's sunny days are not those that were measured, so PV is fitted to the "
            "season's mean sun. Irradiance in data.weather would do better.",
        )


def left_out_notes(periods: Sequence[LeftOut]) -> Iterator[Note]:
    """Yield a note for each cause."""
    for cause, words in _CAUSES.items():
        its = [period for period in periods if period["cause"] == cause]
        if spans := [" to ".join(dict.fromkeys((p["first"], p["last"]))) for p in its]:
            text = f"{words}: {some_of(list(dict.fromkeys(spans)))}. These days are left out."
            if cause == "outage":
                yield Note.assumed("measured-outage", f"{text} {_ONLY_IMPORT}")
            else:
                yield Note.decisive(f"measured-{cause}", text)


def quality_notes(after: Errors, regression: Errors | None, seeds: int) -> Iterator[Note]:
    """Yield whether the fitted scenario still fails to match.

    A small feeder scatters much, so the typical error is held against the regression's. The mean
    of a few seeds has some scatter of its own on top.
    """
    faults = faults_of({**after, "cv_rmse": None})
    plain = regression["cv_rmse"] if regression else None
    if plain and (after["cv_rmse"] or 0) > _WORSE_THAN_REGRESSION * (1 + 1 / seeds) ** 0.5 * plain:
        faults.append(f"far larger errors than a plain regression's {plain:.0%}")
    if faults:
        yield Note.decisive(
            POOR_MATCH,
            f"Even when fitted, the scenario has {listed(faults)}. The feeder has something that "
            "it lacks, or a stated value is wrong; the charts show when.",
        )
