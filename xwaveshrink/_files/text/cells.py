"""From a file's bytes to its text and its cells, and the error for a faulty cell."""

import codecs
import csv
import gzip
import re
import unicodedata
from contextlib import suppress

import pandas as pd

from ..._checks import require
from ..._warnings import warn
from ..request import ReadRequest, damage_reported

# UTF-32's marks start as those of UTF-16 do, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# Western languages and units use these, and seldom more than two in a row.
_WESTERN = re.compile("[µ°±²³·×‰€£§©®–—‘’“”…\xa0ÄÅÆÇÉÖØÜßàáâãäåæçèéêëìíîïñòóôõöøùúûü]{1,2}")
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_COLOUR_CODES = re.compile(r"\x1b\[[\d;]*m")

Row = list[str]

SPACES = " "
# A character that no file holds stands for the separator of a single column.
NO_SEPARATOR = "\x1f"
COMMENT = re.compile(r"\s*(#|%|//|```)")
MISSING = re.compile(
    r"|[-+]?nan|na|n/a|n\.a\.|nat|null|none|missing|-+|\*+|[–—?.]|#(n/a|nv|[\w/]+[!?])|-?1\.#\w+",
    re.I,
)
# Stands for a line break inside a quoted cell, so that each row is one line.
LINE_BREAK = "\x1e"
# A spreadsheet would take this text for a formula, a number or a date.
_NOT_LEFT_AS_TEXT = re.compile(r"\s*[=+\-@].*|[\t\r].*|\d[\d\s.,:/%eE+-]*", re.S)


def text_of(request: ReadRequest) -> str:
    """With plain line ends, and without the marks and padding that some programs add."""
    with request.path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"

    def content(size: int = -1) -> bytes:
        opener = gzip.open if is_packed else open
        with damage_reported(request.source, "text"), opener(request.path, "rb") as file:
            return file.read(size)

    start = content(4096)
    encoding = _wide_encoding(start)
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]|\0+", start)) > len(start) / 16:
        raise ValueError(
            f"{request.source} is not text, nor zarr, netCDF, TIFF, ABF, EDF, BDF or .npy; "
            "export it in one of those formats (see docs/formats.md)"
        )
    raw = content()
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{request.source} is {encoding.upper()} text that is cut short or damaged at "
                f"byte {error.start:,}; copy or export it again"
            ) from None
        text = _from_code_page(raw, request)
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\0", ""), ("\x1a", "")):
        text = text.replace(old, new)
    return unicodedata.normalize("NFC", _COLOUR_CODES.sub("", text))


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero beside each digit.
    for encoding, digit, zero in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if start[zero::2].count(0) > 0.4 * len(start) and 0 not in start[digit::2]:
            return encoding
    return None


def _from_code_page(raw: bytes, request: ReadRequest) -> str:
    """A file does not say which code page it is in. Only its words depend on the guess."""

    def western(match: re.Match[str]) -> str:
        return match[0].encode(errors="surrogateescape").decode("cp1252", "replace")

    text = raw.decode(errors="surrogateescape")
    if all(_WESTERN.fullmatch(western(match)) for match in _STRAY_BYTES.finditer(text)):
        request.notes.append("it is not UTF-8, and was read in the Western code page, cp1252")
        return _STRAY_BYTES.sub(western, text)
    detector = require("charset_normalizer", "files", "reading text that is not UTF-8")
    lines = [line for line in raw.splitlines() if not line.isascii()]
    guess = detector.from_bytes(b"\n".join(lines[:1000]), cp_isolation=_CODE_PAGES).best()
    encoding = guess.encoding if guess else "cp1252"
    warn(
        f"{request.source} is not UTF-8, and its encoding was guessed to be {encoding}. If "
        f"{lines[0].decode(encoding, 'replace')[:60]!r} looks wrong, save the file as UTF-8"
    )
    return raw.decode(encoding, "replace")


def split(line: str, separator: str) -> Row:
    line = " ".join(line.split()) if separator == SPACES else line
    cells = line.split(separator) if line else []
    if '"' in line:
        with suppress(csv.Error):  # The line may be too long for one cell.
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def trimmed(row: Row) -> Row:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def is_comment(line: str, separator: str) -> bool:
    """A spreadsheet's errors start with # too."""
    return bool(COMMENT.match(line)) and not MISSING.fullmatch(split(line, separator)[0])


def refuse(cells: pd.Series, fault: str) -> None:
    """Raise an error for the first of these cells, if there is any. Their index is their line."""
    if len(cells):
        raise ValueError(f"line {cells.index[0]}, column {cells.name!r}: {cells.iloc[0]!r} {fault}")


def guarded(text: str) -> str:
    """With the apostrophe that keeps it text in a spreadsheet, if it needs one."""
    return f"'{text}" if _NOT_LEFT_AS_TEXT.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text == guarded(text[1:]) != text[1:] else text
