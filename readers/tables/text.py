"""Reads a user's file, however an editor or spreadsheet saved it."""

import math
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from feederlab.core.errors import InputError

# UTF-16 and UTF-32 are known by their byte-order marks. Latin-1 takes any bytes.
_UNICODE = ("utf_8", "utf_16", "utf_32")
_CODE_PAGES = ("cp1252", "latin_1")


class EncodingError(InputError):
    """A file is not in the encoding that it was taken to have."""


class Text(NamedTuple):
    """A file's text with plain line ends, and the code page that it was guessed to be in."""

    text: str
    guessed_encoding: str | None


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """Return a file's content.

    Raises:
        InputError: It is missing, too large, or no ordinary file.
    """
    try:
        if path.stat().st_size > max_megabytes * 2**20:
            raise InputError(f"larger than {max_megabytes} MB; is this the right file?", file=path)
        if not path.is_file():
            raise InputError("it is a folder or a device; name a file", file=path)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot be read ({cause})", file=path) from None


def read_text(path: Path, max_megabytes: int) -> str:
    """Return a Unicode file's text with plain line ends."""
    return decode(read_bytes(path, max_megabytes), path)


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the text of `text_of`, but refuse one whose encoding could only be guessed."""
    text, guessed = text_of(data, path, encoding)
    return _decoded(data, path, "utf-8") if guessed else text


def text_of(data: bytes, path: Path, encoding: str | None = None, nul: str | None = None) -> Text:
    """Return a file's text. `encoding` overrules a guess, and a byte-order mark overrules both.

    A stray NUL character is refused, unless `nul` says what to read in its place.

    Raises:
        InputError: It is no text, or not in that encoding.
    """
    # The library prefers what looks like prose, and so takes a short table with € or ° for another
    # encoding. Given no sample to judge and no limit, it takes the first candidate that fits.
    match = charset_normalizer.from_bytes(
        data,
        cp_isolation=[*_UNICODE, *_CODE_PAGES],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    )[0]
    if encoding and not match.bom:
        text = _decoded(data, path, encoding)
        guessed = None
    else:
        text = str(match)
        guessed = match.encoding if match.encoding in _CODE_PAGES else None
    # DOS ends a file with a control character of its own.
    text = text.rstrip("\x1a\0")
    if 0 < text.count("\0") <= len(text) / 100 and text.replace("\0", "").isascii():
        if nul is None:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError("it has a stray NUL character here; delete that", file=path, line=line)
        text = text.replace("\0", nul)
    if "\0" in text:
        raise InputError(
            "not a text file, or UTF-16 without a byte-order mark; save it as UTF-8 text", file=path
        )
    return Text(text.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def _decoded(data: bytes, path: Path, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise EncodingError(
            f"not valid {encoding.upper()}; save the file as UTF-8", file=path, line=line
        ) from None
    except LookupError:
        raise InputError(
            f"there is no encoding '{encoding}'; try cp1252",
            field="encoding",
            file=path,
            cures=("encoding",),
            suggestions=("cp1252",),
        ) from None
