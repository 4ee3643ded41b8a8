"""The `grid` section of a scenario or a case."""

from pathlib import Path
from typing import Literal, Self

from pydantic import field_validator, model_validator

from feederlab.core.errors import nearest_name
from feederlab.core.settings import Settings, require_order, setting
from feederlab.grid.measures import Measure
from feederlab.readers.grids.libraries import is_library_grid
from feederlab.readers.tables.delimited import checked_separator
from feederlab.scenarios.schema.attachments import is_grid_file
from feederlab.scenarios.schema.inputs import SHA256

SIMBENCH_FEEDER = "1-LV-rural2--0-sw"
GRIDS = {
    SIMBENCH_FEEDER: "SimBench's rural LV feeder: 97 buses, 92 homes, 250 kVA",
    "case33bw": "Baran and Wu's 12.66 kV feeder: 33 buses, 3.7 MW, with ratings of our own",
    "bisite13": "The BISITE laboratory's meshed 30 kV city grid: 13 buses, 11 MW",
    "none": "One bus without impedances or limits, with the SimBench feeder's homes",
}


class Rating(Settings):
    """The rating of one line or transformer, or of all lines. A later row overrules an earlier."""

    line: int | None = setting(None, "", "The line's index", ge=0)
    trafo: int | None = setting(None, "", "Or the transformer's; neither means every line", ge=0)
    amperes: float | None = setting(None, "A", "For lines", gt=0, le=1e6)
    kva: float | None = setting(None, "kVA", "Or the power at nominal voltage", gt=0, le=1e8)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.amperes is None) == (self.kva is None):
            raise ValueError("give exactly one of amperes and kva")
        if self.trafo is not None and (self.line is not None or self.kva is None):
            raise ValueError("a transformer's row has kva, and no line")
        return self


class TapChanger(Settings):
    """An on-load tap changer. It replaces any that the grid's file gives its transformer."""

    trafo: int | None = setting(None, "", "The transformer's index; null means every one", ge=0)
    vm_pu: float = setting(1.0, "pu", "The voltage that it aims at", ge=0.8, le=1.2)
    dead_band_pu: float = setting(
        0.02, "pu", "It rests within this much either way, and at least half a step", gt=0, le=0.2
    )
    bus: int | None = setting(None, "", "Where it measures; null is its own LV bus", ge=0)
    step_percent: float | None = setting(
        None, "%", "Of one tap; null takes the transformer's own, or else 2.5", gt=0, le=10
    )
    steps: int | None = setting(
        None, "", "Taps on either side of neutral; null takes its own, or else 4", ge=1, le=50
    )


class GridSettings(Settings):
    """The network and its limits. `grid: NAME` is short for `grid: {source: NAME}`."""

    source: str = setting(
        SIMBENCH_FEEDER,
        "",
        "A file or folder, a pandapower network's name, a SimBench code, or " + ", ".join(GRIDS),
    )
    sha256: str | None = setting(None, "", SHA256)
    allow_outside: bool = setting(
        False, "", "Let an OpenDSS script name files outside its master file's folder"
    )
    encoding: str | None = setting(None, "", "Of CSV tables that are not Unicode, such as cp1252")
    decimal: Literal["point", "comma"] | None = setting(
        None, "", "Their decimal mark, where the numbers leave it open"
    )
    separator: str | None = setting(None, "", "What parts their cells: one character, or `tab`")
    heading_row: int | None = setting(None, "", "The line that has each one's headings", ge=1)
    phases: int | None = setting(
        None, "", "1 for balanced, or 3; null is 3 if the grid states its customers' phases"
    )
    load_model: Literal["constant-power", "as-stated"] = setting(
        "constant-power",
        "",
        "`as-stated` has base loads follow the voltage as the grid's file says",
    )
    close_ties: bool = setting(False, "", "Put the grid's open tie lines into service")
    open_lines: list[int] = setting([], "", "Lines to take out of service, by their index")
    ratings: list[Rating] = setting([], "", "Ratings in place of the grid's own")
    tap_control: bool = setting(
        True, "", "Run the tap controllers and capacitor switches that the grid's file has"
    )
    tap_changers: list[TapChanger] = setting(
        [], "", "On-load tap changers, in place of any that their transformers have"
    )
    transformer_kva: float | None = setting(
        None, "kVA", "Every smaller transformer is replaced by one of this rating", gt=0, le=1e7
    )
    measures: list[Measure] = setting([], "", "Reinforcements, made after all other changes")
    slack_vm_pu: float | None = setting(
        None, "pu", "The voltage held upstream; null takes the grid's own", ge=0.5, le=1.5
    )
    load_scale: float = setting(1.0, "", "Multiplies every base load", ge=0, le=1000)
    has_limits: bool = setting(
        True,
        "",
        "False lifts every limit of loading and voltage, as a control run does",
    )
    max_loading_percent: float = setting(
        100.0,
        "%",
        "Limit for branches that state none; any value but 100 also caps those that do",
        ge=1,
        le=1000,
    )
    voltage_standard: Literal["ansi-a", "ansi-b"] | None = setting(
        None, "", "Range A or B of ANSI C84.1's service voltages, in place of each bus's own band"
    )
    min_vm_pu: float | None = setting(
        None, "pu", "Lowest voltage; null takes each bus's own, or else 0.9", ge=0.5, le=1.1
    )
    max_vm_pu: float | None = setting(
        None, "pu", "Highest voltage; null takes each bus's own, or else 1.1", gt=0.9, le=1.5
    )

    @property
    def file(self) -> str | None:
        """The `source`, if that is a path and not a name."""
        return self.source if is_grid_file(self.source) else None

    @property
    def name(self) -> str:
        """What a headline calls the grid: its `source` without any folder."""
        return Path(self.source).name

    @property
    def is_missing(self) -> bool:
        """Whether `source` is a path at which there is nothing."""
        return self.file is not None and not Path(self.file).exists()

    @field_validator("source")
    @classmethod
    def _known(cls, name: str) -> str:
        if not (name in GRIDS or is_grid_file(name) or is_library_grid(name)):
            raise ValueError(
                f"there is no grid '{name}'. {nearest_name(name, GRIDS)} It can also be a file "
                "or folder (pandapower, MATPOWER, OpenDSS, CGMES, PyPSA, ding0, "
                "power-grid-model or plain tables), one of "
                "pandapower's networks, or a SimBench code"
            )
        return name

    _one_character = field_validator("separator")(checked_separator)

    @field_validator("phases")
    @classmethod
    def _one_or_three(cls, phases: int | None) -> int | None:
        if phases not in (None, 1, 3):
            raise ValueError("give 1 for a balanced power flow, 3 for three phases, or null")
        return phases

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_vm_pu is not None and self.max_vm_pu is not None:
            require_order(self, "min_vm_pu", "max_vm_pu")
        return self
