"""Finds and reads the files that an OpenDSS script names, within the master file's folder."""

import os
import re
from pathlib import Path

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.errors import InputError
from feederlab.readers.grids.converted import Files
from feederlab.readers.tables.text import text_of


class Folder:
    """The files that a script may read.

    Attributes:
        present: The folder from which the script's names count at the moment.
    """

    def __init__(self, master: Path, files: Files, allow_outside: bool) -> None:
        self._files = files
        self._root = None if allow_outside else master.parent.resolve()
        self.present = master.parent

    def table(self, name: str, kind: str, has_header: bool = False) -> Floats:
        """Return the numbers in a file, which is binary if its `kind` begins with sng or dbl."""
        path = self.locate(name)
        if kind[:3] in ("sng", "dbl"):
            data = np.frombuffer(self._files.read(path), "<f4" if kind[0] == "s" else "<f8")
            return data.astype(float)[:, None]
        rows = []
        for line in self.text(path).split("\n")[has_header:]:
            if cells := (line.split(",") if "," in line else line.split()):
                rows.append([number(cell) for cell in cells])
        width = min(map(len, rows), default=0)
        if not width:
            raise InputError(f"{name} holds no numbers")
        return np.array([row[:width] for row in rows])

    def locate(self, name: str, is_folder: bool = False) -> Path:
        """Find a file as Windows would: whatever the slashes and the letter case."""
        text = name.replace("\\", "/")
        path = Path(os.path.normpath(self.present.resolve() / text))
        if re.match(r"[A-Za-z]:/", text) and not Path(text).is_absolute():
            raise InputError(f"{name} is a path on another computer; count it from the master file")
        self._require_inside(path, name)
        found = Path(path.anchor)
        for part in path.parts[1:]:
            if not (found / part).exists() and found.is_dir():
                part = next(
                    (p.name for p in found.iterdir() if p.name.lower() == part.lower()), part
                )
            found /= part
        self._require_inside(found.resolve(), name)
        if not (found.is_dir() if is_folder else found.is_file()):
            if not is_folder and not found.suffix:
                return self.locate(f"{name}.dss")
            raise InputError(f"{name} is not in {self.present}")
        return found

    def _require_inside(self, path: Path, name: str) -> None:
        if self._root and not path.is_relative_to(self._root):
            raise InputError(
                f"{name} lies outside the master file's folder, and is not read; if you trust the "
                "script, set grid.allow_outside: true",
                cures=("allow_outside",),
            )

    def text(self, path: Path) -> str:
        """Return a file's text. OpenDSS itself writes Windows' code page."""
        return text_of(self._files.read(path), path, nul=" ").text


def number(text: str) -> float:
    """Return a cell's number, or NaN."""
    try:
        return float(text)
    except ValueError:
        return np.nan
