"""Reads an OpenDSS script as data: only what defines the circuit is passed on to the engine.

A script can write files, start programs and load libraries. So every statement is taken apart here,
and the engine gets a new one, made of a known class, known properties and plain values. It is never
given the name of a file: those are read here, and only from the master file's folder.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.errors import InputError, all_at_once, did_you_mean, in_file
from feederlab.readers.grids.converted import Files
from feederlab.readers.grids.opendss_folder import Folder, number
from feederlab.readers.grids.opendss_properties import is_followed, refuse_large_count
from feederlab.readers.grids.opendss_shapes import SHAPE_FILES, Shapes
from feederlab.readers.tables.places import Place, error_at

MODELLED = (
    *("vsource", "line", "transformer", "reactor", "capacitor", "regcontrol", "capcontrol"),
    *("load", "loadshape", "generator", "pvsystem", "storage"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
)
_SWITCHING = ("relay", "recloser", "fuse", "swtcontrol")
# They measure, protect or control, or are curves for those that do.
_LEFT_OUT = (
    *("monitor", "energymeter", "sensor", "invcontrol", "expcontrol", *_SWITCHING),
    *("storagecontroller", "gendispatcher", "espvlcontrol", "dynamicexp", "xycurve", "tcc_curve"),
    *("tshape", "priceshape", "growthshape", "spectrum", "fault"),
)
# They name a library, a file to write, or an object that is left out.
_DROPPED = re.compile(
    r"(user|shaft)(model|data)|dyna(dll|data|miceq)|dynout|debugtrace|eventlog|spectrum|growth"
    r"|.*curve|t(yearly|daily|duty)|duty|memorymapping|vbus|controlsignal"
)
# They change the circuit in ways that are not followed here.
_REFUSED = (
    *("allocateloads", "makeposseq", "reduce", "distribute", "reconductor", "rephase", "remove"),
    *("estimate", "setloadandgenkv"),
)
_ENGINE_OPTIONS = (
    *("defaultbasefrequency", "basefrequency", "earthmodel", "longlinecorrection"),
    *("allocationfactors", "cfactors"),
)
_FACTORS = {"loadmult": "load", "genmult": "generator"}
_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_WORD = r"""(?:(?!//)[^\s,=!])+"""
_PARAMETER = re.compile(
    rf"[\s,]*(?:(?![\"'(\[{{])({_WORD})\s*=\s*)?({_QUOTED}|{_WORD}|(?=,|$|!|//))"
)
_PLAIN = re.compile(r"""[^"=@\x00-\x08\x0a-\x1f]*""")
_DUTY = "Shapes that are named as duty are not used; name them as daily or yearly."
_MOST_DEPTH, _MOST_STATEMENTS, _MOST_VISITS = 20, 2_000_000, 1000
_MOST_ERRORS = 100


class Vocabulary(NamedTuple):
    """The engine's words, in lower case and in its own order, which decides an abbreviation."""

    commands: list[str]
    options: list[str]
    properties: Callable[[str], list[str]]


@dataclass
class Script:
    """What a master file and the files that it names define.

    Attributes:
        statements: For the engine, each with its place in the files.
        opened: The open terminals of each element, such as `line.tie`.
        rated: The lines and line codes that state their `normamps`.
        left_out: The number of objects of each class that is not modelled.
        names_duty: Whether an element has a shape for duty cycles.
        states_pf: For each load, whether `pf` was stated after any `kvar`.
        not_followed: Each element and property that changes OpenDSS's solution and not ours.
        factors: `LoadMult` and `GenMult`, by the class that they apply to.
        errors: What cannot be read. If that leaves it `is_incomplete`, the engine would stumble.
    """

    statements: list[tuple[Place, str]] = field(default_factory=list)
    shapes: Shapes = field(default_factory=Shapes)
    bases_kv: list[float] = field(default_factory=list)
    factors: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_FACTORS.values(), 1.0))
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    opened: dict[str, set[str]] = field(default_factory=dict)
    rated: set[str] = field(default_factory=set)
    left_out: Counter[str] = field(default_factory=Counter)
    not_run: dict[str, None] = field(default_factory=dict)
    names_duty: bool = False
    states_pf: dict[str, bool] = field(default_factory=dict)
    not_followed: dict[tuple[str, str], None] = field(default_factory=dict)
    runs_controls: bool = True
    notes: list[str] = field(default_factory=list)
    defined_at: dict[str, Place] = field(default_factory=dict)
    errors: list[InputError] = field(default_factory=list)
    is_incomplete: bool = False


class _Value(NamedTuple):
    name: str
    text: str
    is_quoted: bool


def read_script(master: Path, files: Files, words: Vocabulary, allow_outside: bool) -> Script:
    """Return what a master file defines, with the errors of its statements.

    Raises:
        InputError: The script has no end, or too many errors.
    """
    reader = _Reader(master, files, words, allow_outside)
    reader.follow(master, ())
    return reader.script


def _full(word: str, choices: Sequence[str]) -> str | None:
    word = word.lower()
    return (
        word if word in choices else next((c for c in choices if word and c.startswith(word)), None)
    )


def _values(line: str) -> list[_Value]:
    found, at = [], 0
    while (match := _PARAMETER.match(line, at)) and (match[1] or match[2]):
        text = match[2]
        at = match.end()
        is_quoted = text[:1] in tuple("\"'([{")
        text = re.sub(r"""["')\]}]$""", "", text[1:]) if is_quoted else text
        found.append(_Value((match[1] or "").lower(), text.strip(), is_quoted))
    if line[at:].strip(" \t,").startswith("="):
        raise InputError("an = has no name before it")
    return found


class _Reader:
    def __init__(self, master: Path, files: Files, words: Vocabulary, allow_outside: bool) -> None:
        self.script = Script()
        self._words = words
        self._folder = Folder(master, files, allow_outside)
        self._place = Place(str(master))
        self._count = 0
        self._visits = Counter[Path]()
        self._kind, self._name = "", ""
        self._variables: dict[str, str] = {}

    def follow(self, path: Path, parents: tuple[Path, ...]) -> None:
        if path.resolve() in parents or len(parents) > _MOST_DEPTH:
            raise error_at(self._place, f"{path.name} redirects to itself; take that line out")
        self._visits[path.resolve()] += 1
        if self._visits[path.resolve()] > _MOST_VISITS:
            problem = f"{path.name} is read over {_MOST_VISITS:,} times; redirect to it only once"
            raise error_at(self._place, problem)
        self._folder.present = path.parent
        is_comment = False
        for line_number, line in enumerate(self._folder.text(path).split("\n"), start=1):
            is_comment |= line.lstrip().startswith("/*")
            if is_comment:
                is_comment = "*/" not in line
                continue
            self._place = Place(str(path), line_number)
            self._count += 1
            if self._count > _MOST_STATEMENTS:
                raise error_at(self._place, f"the script has more than {_MOST_STATEMENTS:,} lines")
            if included := self._tried(re.sub(r"^\s*~", "~ ", line)):
                folder = self._folder.present
                self.follow(included[0], (*parents, path.resolve()))
                self._folder.present = included[0].parent if included[1] == "compile" else folder

    def _tried(self, line: str) -> tuple[Path, str] | None:
        """Take in a line as `_statement` does, or keep its error so as to find the others too."""
        try:
            with in_file(self._place.file, self._place.line):
                return self._statement(line)
        except InputError as error:
            self.script.errors.append(error)
        except (ValueError, re.error) as error:
            self._leave_out(str(error))
        self.script.is_incomplete = True
        if len(self.script.errors) >= _MOST_ERRORS:
            raise all_at_once(self.script.errors)
        return None

    def _leave_out(self, problem: str) -> None:
        """Keep an error about a statement that the rest of the script does not depend on."""
        self.script.errors.append(error_at(self._place, problem))

    def _statement(self, line: str) -> tuple[Path, str] | None:
        """Take in one line; return the file that it includes, if any, with its command."""
        if not (values := _values(line)):
            return None
        script = self.script
        first = values[0]
        command = None if first.name else _full(first.text, self._words.commands)
        if command == "var":
            self._variables |= {value.name: value.text for value in values[1:]}
            return None
        values = [self._filled(value) for value in values]
        rest = values[1:]
        if first.name:
            *element, name = first.name.split(".")
            if element:
                self._select(".".join(element))
            self._edit("edit", [values[0]._replace(name=name), *rest])
        elif command in ("more", "m", "~"):
            self._edit("edit", rest)
        elif command in ("clear", "clearall"):
            kept = [
                statement
                for statement in script.statements
                if statement[1].startswith("set defaultbase")
            ]
            self.script = Script(kept, not_run=script.not_run, errors=script.errors)
        elif command in ("set", "solve"):
            self._set(rest)
            script.not_run |= dict.fromkeys({command} - {"set"})
        elif command == "cd" and rest:
            self._change_folder(command, rest[0].text)
        elif command in _REFUSED:
            self._leave_out(
                f"the command {command} changes the circuit, and is not run; run the script in "
                "OpenDSS, Save Circuit there, and name the master file that it writes"
            )
        elif command is None:
            raise InputError(f"'{first.text[:40]}' is no OpenDSS command; correct it")
        elif command in ("redirect", "compile") and rest:
            return self._folder.locate(rest[0].text), command
        elif command in ("buscoords", "latlongcoords") and rest:
            self._read_places(rest[0].text, command == "latlongcoords")
        elif command == "setbusxy" and len(rest) == 3:
            script.places[rest[0].text.lower()] = float(rest[1].text), float(rest[2].text)
        elif command in (
            "new",
            "edit",
            "batchedit",
            "select",
            "enable",
            "disable",
            "open",
            "close",
        ):
            self._about_an_object(command, rest)
        elif command != "calcvoltagebases":
            script.not_run[command] = None
        return None

    def _about_an_object(self, command: str, values: list[_Value]) -> None:
        if not values:
            raise InputError(f"{command} names no object")
        self._select(values[0].text)
        element = f"{self._kind}.{self._name}"
        rest = values[1:]
        if command in ("open", "close"):
            if len(rest) > 1 and float(rest[1].text):
                self._leave_out(f"{element} has a single conductor switched, which is not modelled")
            terminals = self.script.opened.setdefault(element, set())
            terminal = rest[0].text if rest else "1"
            if command == "open":
                terminals.add(terminal)
            else:
                terminals.discard(terminal)
        elif command in ("enable", "disable"):
            state = _Value("enabled", "yes" if command == "enable" else "no", False)
            command, self._name = ("batchedit", ".*") if self._name == "*" else ("edit", self._name)
            self._edit(command, [state])
        elif command != "select":
            self._edit(command, rest)

    def _select(self, text: str) -> None:
        kind, dot, name = text.partition(".")
        self._kind, self._name = (kind.lower(), name) if dot else (self._kind, text)
        # In a pattern, \d is not \D.
        self._name = self._name if "\\" in self._name else self._name.lower()
        if self._kind not in (*MODELLED, *_LEFT_OUT, "circuit"):
            self._leave_out(
                f"{text[:60]} is of a kind that feederlab cannot represent; take it out, or put a "
                "load, generator, line or transformer in its place"
            )

    def _edit(self, command: str, values: list[_Value]) -> None:
        script = self.script
        element = f"{self._kind}.{self._name}"
        if not self._kind:
            raise InputError("no object has been named yet")
        if self._kind in _LEFT_OUT:
            script.left_out[self._kind] += command == "new"
            given = {(setting.name[:2], setting.text.lower()) for setting in values}
            if self._kind in _SWITCHING and any(text in ("o", "open") for _, text in given):
                self._leave_out(f"{element} opens a branch, and is not run; write Open Line.NAME")
            if self._kind == "fault" and not any(n == "en" and t[:1] in "nf" for n, t in given):
                self._leave_out(f"{element} is a short circuit; take it out, or set enabled=no")
            return
        if self._kind not in (*MODELLED, "circuit"):
            return
        if self._kind == "circuit":
            self._kind, self._name = "vsource", "source"
            element = element if command == "new" else "vsource.source"
        script.defined_at.setdefault(f"{self._kind}.{self._name}", self._place)
        parts = []
        for name, value in self._named(values):
            is_file = bool(re.match(r"(?i)(sng|dbl)?file\s*=", value.text))
            if not is_followed(self._kind, name, value.text):
                script.not_followed[f"{self._kind}.{self._name}", name] = None
            if self._kind == "loadshape":
                self._edit_shape(command, name, value, is_file)
                continue
            text = " ".join(map(str, self._array(value.text))) if is_file else value.text
            refuse_large_count(name, text)
            if self._kind == "load":
                self._follow_power_factor(command, name)
            if name == "normamps" or (
                name == "like" and f"{self._kind}.{text.lower()}" in script.rated
            ):
                script.rated.add(element)
            if name == "duty" and text and not script.names_duty:
                script.names_duty = True
                script.notes.append(_DUTY)
            if text and not _DROPPED.fullmatch(name):
                parts.append(f"{name}={_safe(text, value.is_quoted)}")
        script.statements.append((self._place, " ".join([command, _safe(element, True), *parts])))

    def _follow_power_factor(self, command: str, name: str) -> None:
        states_pf = self.script.states_pf
        loads = [self._name]
        if command == "batchedit":
            loads = [load for load in states_pf if re.search(self._name, load, re.I)]
        for load in loads:
            states_pf[load] = name == "pf" or (name != "kvar" and states_pf.get(load, False))

    def _named(self, values: list[_Value]) -> Iterator[tuple[str, _Value]]:
        """Yield each value with its property. One without a name follows the one before."""
        names = self._words.properties(self._kind)
        at = -1
        for value in values:
            if value.name and (name := _full(value.name, names)) is None:
                advice = did_you_mean(value.name, names).strip()
                raise InputError(f"a {self._kind} has no property '{value.name}'. {advice}")
            at = names.index(name) if value.name and name else at + 1
            if at >= len(names):
                raise InputError(f"'{value.text[:40]}' belongs to no property; name it")
            yield names[at], value

    def _edit_shape(self, command: str, name: str, value: _Value, is_file: bool) -> None:
        given: str | Floats = value.text
        if name in SHAPE_FILES:
            given = self._folder.table(value.text, name)
        elif is_file:
            given = self._array(value.text)
        self.script.shapes.set(self._name, command == "batchedit", name, given)

    def _set(self, values: list[_Value]) -> None:
        for value in values:
            option = _full(value.name, self._words.options)
            if option in _ENGINE_OPTIONS:
                self.script.statements.append(
                    (self._place, f"set {option}={_safe(value.text, False)}")
                )
            elif option == "voltagebases":
                self.script.bases_kv = [
                    float(base) for base in value.text.replace(",", " ").split()
                ]
            elif option == "controlmode":
                self.script.runs_controls = not value.text.lower().startswith("o")
            elif option in _FACTORS:
                self.script.factors[_FACTORS[option]] = float(value.text)
            elif option == "datapath":
                self._change_folder("set datapath", value.text)
            elif option == "year" and float(value.text) > 1:
                self.script.not_run["set year, with its load growth"] = None
            elif option == "frequency" or (option == "loadmodel" and value.text[:1] in "aA"):
                self.script.not_followed["the circuit", option] = None
            elif option == "cktmodel" and value.text.lower().startswith("p"):
                self._leave_out("a positive-sequence model is not read; give the three-phase one")

    def _change_folder(self, command: str, name: str) -> None:
        """Look for later files there, unless it is a folder on the author's own computer."""
        try:
            self._folder.present = self._folder.locate(name, is_folder=True)
        except InputError:
            self.script.not_run[command] = None

    def _filled(self, value: _Value) -> _Value:
        if not value.text.startswith("@"):
            return value
        name, dot, rest = value.text.partition(".")
        if name.lower() not in self._variables:
            raise InputError(f"the variable {name} has no value; define it with var")
        return value._replace(text=self._variables[name.lower()] + dot + rest)

    def _array(self, text: str) -> Floats:
        """Return the numbers that `file=name col=2 header=yes` and the like stand for."""
        first, *options = _values(text)
        given = {option.name[:3]: option.text.lower() for option in options}
        table = self._folder.table(first.text, first.name, given.get("hea", "n")[:1] in "yt")
        if not 0 < (column := int(given.get("col", 1))) <= table.shape[1]:
            raise InputError(f"{first.text} has no column {column}")
        return np.asarray(table[:, column - 1])

    def _read_places(self, name: str, is_latitude_first: bool) -> None:
        try:
            lines = self._folder.text(self._folder.locate(name)).split("\n")
        except InputError as error:
            self.script.notes.append(f"The buses have no coordinates, as {error}.")
            return
        for cells in ([value.text for value in _values(line)] for line in lines):
            if len(cells) >= 3 and np.isfinite(place := list(map(number, cells[1:3]))).all():
                x, y = place[::-1] if is_latitude_first else place
                self.script.places[cells[0].lower()] = x, y


def _safe(text: str, is_quoted: bool) -> str:
    """Return a value in which the engine can find no second value, variable or file."""
    text = text.replace('"', "'") if is_quoted else text
    if not _PLAIN.fullmatch(text):
        raise InputError(f"'{text[:40]}' is no plain value; take out its =, @ or quotation mark")
    return f'"{text}"' if is_quoted or re.search(r"[\s,!]|//|^['(\[{]", text) else text
