"""One uploaded file: how it is read, what it leaves open, and its part of a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from feederlab.core.errors import FeederlabError, InputError
from feederlab.core.fields import section_of
from feederlab.core.settings import Settings
from feederlab.dashboard.controls import LABELS, Control, as_text, control, in_labels, with_text
from feederlab.readers.series.dated import SeriesSettings
from feederlab.readers.tables.sheets import FileSettings
from feederlab.scenarios.network.grids import GridSettings
from feederlab.scenarios.schema.data_settings import OwnSeries, OwnSessions, OwnWeather
from feederlab.studies.inspect.files import inspect_as, kind_of_file


class Use(NamedTuple):
    """What a file can be used as: its kind for `inspect`, its field, and that field's schema."""

    kind: str
    field: str
    schema: type[Settings]


UNUSED = "nothing"
USES = {
    "the grid": Use("grid", "grid", GridSettings),
    "wholesale prices": Use("series", "data.prices", OwnSeries),
    "meter readings": Use("series", "data.meters", OwnSeries),
    "a station's load": Use("series", "data.measured", SeriesSettings),
    "PV output": Use("series", "data.pv", OwnSeries),
    "wind output": Use("series", "data.wind", OwnSeries),
    "charging sessions": Use("sessions", "data.sessions", OwnSessions),
    "weather": Use("weather", "data.weather", OwnWeather),
    "a register of homes": Use("homes", "households.places", FileSettings),
}
# These name other files, or belong to the sidebar.
_NOT_OFFERED = ("file", "source", "sha256", "allow_outside", "max_loading_percent")
_WORDS = {
    "timezone": ("Time zone of the file", "Such as Europe/Berlin, UTC or UTC+10."),
    "column": ("Column", "Its heading, or a part of it. A * takes all that fit, as in home *."),
    "where": ("Keep only the rows where", "A column and its text, such as Area: DE-LU."),
    "add": ("Add the series up", "For a meter's tariff registers; never for import and export."),
    "stamps": ("A time marks its interval's",),
    "shift": ("Shift it in time",),
}
# What a grid's file may lack.
_GRID_QUESTIONS = {
    "amperes": ("Rating of the lines that have none, A", "Empty leaves them unchecked."),
    "kva": ("Rating of the transformers that have none, kVA", "Empty leaves them unchecked."),
    "homes": ("Number of homes", "They are dealt out to the grid's loads. Empty takes its own."),
}
# What the page asks for all files together.
PERIOD = {
    "start": ("Start on", "As YYYY-MM-DD. Empty takes the first whole day that the files share."),
    "days": ("Run for so many days", "Empty takes the scenario's, as far as the files reach."),
}


@dataclass
class Upload:
    """A file, or a folder that holds one grid.

    Attributes:
        use: One of `USES`, `UNUSED`, or nothing while that is still to be found out.
        options: The settings with which it is read, and `answers` those to a grid's questions.
        found: What `inspect` says of it.
        problem: Why it cannot be read, and `refusal` why the last run could not use it.
    """

    path: Path
    use: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    answers: dict[str, float] = field(default_factory=dict)
    found: dict[str, Any] = field(default_factory=dict)
    problem: FeederlabError | None = None
    refusal: FeederlabError | None = None
    _kind: str = ""
    _unrated: list[str] = field(default_factory=list)

    def read(self) -> None:
        """Read it with its present options."""
        self.found = {}
        self.problem = self.refusal = None
        if self.use == UNUSED:
            return
        file = str(self.path)
        try:
            self._kind = USES[self.use].kind if self.use else kind_of_file(file, {})
            uses = {use.field: name for name, use in USES.items() if use.kind == self._kind}
            if len(uses) == 1:
                (self.use,) = uses.values()
            inspection = inspect_as(file, self._kind, self.options)
            self.found = inspection.as_dict(self._kind, file)
            self.use = self.use or uses.get(inspection.field or "", "")
            if self._kind == "grid":
                self._unrated = self.found["unrated"]
                if self.answers:
                    self.found = inspect_as(file, "grid", self._grid_fields()).as_dict("grid", file)
        except FeederlabError as error:
            self.problem = error

    def set(self, name: str, text: str) -> None:
        """Take what has been entered into one of its controls, and read it again."""
        if name not in (entry.name for group in self.controls() for entry in group):
            raise InputError(f"there is no setting '{name}' for this file")
        if name == "use":
            self.use = text if text in (*USES, UNUSED) else ""
            if self.use in USES and USES[self.use].kind != self._kind:
                self.options, self.answers = {}, {}
        elif name in _GRID_QUESTIONS and self._kind == "grid":
            self.answers = _with_number(self.answers, name, text)
        else:
            options = with_text(self.options, name, text, self._schema().model_fields[name])
            self.options = {key: value for key, value in options.items() if value is not None}
        self.read()

    def question(self) -> str:
        """Return what the file leaves open, if anything."""
        if error := self.problem or self.refusal:
            labels = LABELS | {name: label for name, (label, _) in PERIOD.items()}
            for group in self.controls():
                labels |= {self._name_in_errors(entry.name): entry.label for entry in group}
            return in_labels(error, labels)
        if self._lacks_unit():
            return "The file names no unit. Which is it?"
        return "" if self.use else "What should this file be used as?"

    def controls(self) -> tuple[list[Control], list[Control]]:
        """Return the settings that are asked for or have been given, and all others."""
        first = [Control("use", "Use it as", "", self.use, ["", *USES, UNUSED])]
        more: list[Control] = []
        asked = self._asked()
        fields = {} if self.use == UNUSED else self._schema().model_fields
        for name, info in fields.items():
            if name in _NOT_OFFERED or section_of(info):
                continue
            entry = control(name, info, self.options.get(name, info.default), *_WORDS.get(name, ()))
            suggestions = asked.get(self._name_in_errors(name))
            if suggestions is not None or name in self.options:
                first.append(replace(entry, suggestions=suggestions or ()))
            else:
                more.append(entry)
        if self.use and self._kind == "grid":
            kinds = {branch.split()[0] for branch in self._unrated}
            is_open = {"amperes": "line" in kinds, "kva": "trafo" in kinds, "homes": True}
            first += [
                Control(name, *words, as_text(self.answers.get(name)))
                for name, words in _GRID_QUESTIONS.items()
                if is_open[name] or name in self.answers
            ]
        return first, more

    def is_meant_by(self, error: FeederlabError) -> bool:
        """Whether an error is in this file, or else in the section of the scenario that uses it."""
        if error.file is not None:
            return Path(error.file).is_relative_to(self.path)
        return self.use in USES and f"{error.field}.".startswith(f"{USES[self.use].field}.")

    def fields(self) -> dict[str, Any]:
        """Return the scenario's fields that use it, by their dotted names."""
        if USES[self.use].kind != "grid":
            return {USES[self.use].field: {"file": str(self.path), **self.options}}
        fields = self._grid_fields()
        homes = {name: fields.pop(name) for name in list(fields) if name.startswith("households")}
        return {"grid": {"source": str(self.path), **fields}} | homes

    def _schema(self) -> type[Settings]:
        return next((use.schema for use in USES.values() if use.kind == self._kind), FileSettings)

    def _grid_fields(self) -> dict[str, Any]:
        ratings = [
            {kind: int(number), unit: self.answers[unit]}
            for kind, number in map(str.split, self._unrated)
            if (unit := {"line": "amperes", "trafo": "kva"}.get(kind, "")) in self.answers
        ]
        fields = self.options | {"ratings": [*self.options.get("ratings", ()), *ratings]}
        if "homes" in self.answers:
            fields["households.count"] = self.answers["homes"]
        return fields

    def _lacks_unit(self) -> bool:
        return self._kind == "series" and bool(self.found) and not self.found["unit"]

    def _asked(self) -> dict[str, tuple[str, ...]]:
        """Return the settings that would answer its question, each with the values to suggest."""
        error = self.problem or self.refusal
        if error is None:
            return {"unit": ()} if self._lacks_unit() else {}
        asked: dict[str, tuple[str, ...]] = {}
        for found in error.errors:
            for rank, cure in enumerate(found.cures):
                asked.setdefault(cure, found.suggestions if rank == 0 else ())
        return asked

    def _name_in_errors(self, setting: str) -> str:
        """Return what its error calls one of its settings: `unit`, or in full `data.pv.unit`.

        A run knows the file by its section in the scenario, and so does a grid's inspection.
        """
        if self._kind == "grid" and setting == "homes":
            return "households.count"
        if self.use in USES and (self.refusal or self._kind == "grid"):
            return f"{USES[self.use].field}.{setting}"
        return setting


def _with_number(given: Mapping[str, float], name: str, text: str) -> dict[str, float]:
    others = {key: number for key, number in given.items() if key != name}
    try:
        return others | ({name: float(text)} if text.strip() else {})
    except ValueError:
        raise InputError(f"'{text}' is no number; write one such as 270") from None
