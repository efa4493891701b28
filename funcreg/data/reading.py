"""Find the table in a file: its encoding, separator, header and rows."""

from __future__ import annotations

import codecs
import csv
import gzip
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from .._util import Label, check_choice, check_integer, listing
from ..exceptions import DataWarning, warn
from .cells import Ids, convert
from .margins import table_in
from .sheets import sheet_cells

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SNIFFED_ROWS = 200


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    skiprows: int | None = None,
    sheet: str | None = None,
    text: Sequence[str] = (),
    header: bool | None = None,
    skipfooter: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as people and spreadsheets save them.

    Each option is detected by default. Where the file leaves one open, the error or warning
    names the value in doubt and the option that settles it.

    Parameters
    ----------
    path : path
        A text file may be gzipped. An xlsx file needs the excel extra.
    encoding, sep : str, optional
    decimal : {".", ","}, optional
        The other mark is then read as a thousands separator.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    skiprows : int, optional
        The lines above the header.
    sheet : str, optional
        Needed when several sheets hold data.
    text : list of str
        Columns to keep as written, with only empty cells missing. Whole numbers with leading
        zeros stay text without this.
    header : bool, optional
        False if the first row is data; the columns are then numbered from 0.
    skipfooter : int, optional
        The rows below the table, not counting blank ones.

    Returns
    -------
    DataFrame, shape (rows, columns)
    """
    check_choice("decimal", decimal, (".", ",", None))
    if skipfooter is not None:
        check_integer("skipfooter", skipfooter, 0)
    path = Path(path).expanduser()
    raw = path.read_bytes()
    try:
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
        if raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if raw.startswith(b"PK\x03\x04"):
            cells, sep = sheet_cells(raw, sheet), "\t"
            cells = cells.iloc[skiprows or 0 : max(len(cells) - (skipfooter or 0), 0)]
        else:
            cells, sep = _text_cells(_decode(raw, encoding, path), sep, skiprows, skipfooter)
        body = table_in(cells, skiprows is None, header, skipfooter is None)
        return convert(body, sep, decimal, dayfirst, text)
    except (ValueError, EOFError, csv.Error, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path.name}: {error}") from error


def read_with_ids(path: str | os.PathLike[str], id: Label) -> pd.DataFrame:
    """Read a table, without letting its ids merge by being read as numbers."""
    return read_table(path, text=Ids([id]))


def _decode(raw: bytes, encoding: str | None, path: Path) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    # UTF-16 pads every digit and separator with a zero byte; a stray one proves nothing.
    if encoding is None and 10 * raw[:200].count(0) > len(raw[:200]):
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or raw.startswith(codecs.BOM_UTF8):
            raise
        content = _decode_legacy(raw, path)
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise ValueError(
            f"Line {line} has a NUL byte, so this is not a text table or an xlsx file. "
            "Remove it, or pass encoding= if the file is UTF-16."
        )
    return content.replace("\ufeff", "").rstrip("\x1a")


def _decode_legacy(raw: bytes, path: Path) -> str:
    """Guess a code page. Bytes cannot prove which it is, so the guess is always reported."""
    from charset_normalizer import from_bytes

    # Rows of digits tell the detector nothing.
    words = re.findall(
        rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*",
        b"\n".join(islice((line for line in raw.splitlines() if not line.isascii()), 2000)),
    )
    sample = b" ".join(dict.fromkeys(words))
    unclear = "The file is not UTF-8, and its encoding is unclear. Pass encoding=."
    # Western text has its accented letters singly, and the detector often misplaces it.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        wide = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")]
        best = from_bytes(sample, cp_exclusion=wide).best()
        if best is None:
            raise ValueError(unclear)
        encoding = best.encoding
    try:
        content = raw.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError(unclear) from None
    warn(
        f"{path.name} is not UTF-8 and was read as {encoding}, which gives "
        f"{words[0].decode(encoding, 'replace')!r}. Pass encoding= to confirm or change that.",
        DataWarning,
    )
    return content


def _records(content: str, sep: str) -> Iterator[tuple[int, list[str]]]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", content))
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    start = 1
    for row in reader:
        if "".join(row).strip():
            yield start, row
        start = reader.line_num + 1


def _usual_width(content: str, sep: str) -> tuple[float, int]:
    """Return the share of the first rows that have the commonest width, and that width."""
    widths = [len(row) for _, row in islice(_records(content, sep), _SNIFFED_ROWS)]
    split = Counter(width for width in reversed(widths) if width > 1)
    if 2 * sum(split.values()) < len(widths) or not split:
        return 0.0, 1
    width, count = split.most_common(1)[0]
    return count / len(widths), width


def _text_cells(
    content: str, sep: str | None, skiprows: int | None, skipfooter: int | None
) -> tuple[pd.DataFrame, str]:
    """Return all cells as text, indexed by line, and the separator."""
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content):
        sep, content = sep or declared[1], content[declared.end() - 1 :]
    if skiprows:
        content = "\n" * skiprows + "".join(content.split("\n", skiprows)[skiprows:])
    if skipfooter:
        for _ in range(min(skipfooter, len(content))):  # here, since a footer may have any width
            content = content.rstrip(" \t\n,;|").rpartition("\n")[0]
    if sep is None:
        # A tie goes to the earlier one: commas may be decimal marks.
        shapes = {one: _usual_width(content, one) for one in "\t;|,"}
        sep = max(shapes, key=lambda one: shapes[one][0])
    width = _usual_width(content, sep)[1]
    lines: list[int] = []
    parts, rows = [], []
    for line, row in _records(content, sep):
        may_be_title = len(row) < width and not lines and skiprows is None
        if may_be_title and (2 * len(row) <= width or len(row) == 1 or row[0].startswith("#")):
            continue
        if len(row) < width or "".join(row[width:]).strip():
            raise ValueError(
                f"Line {line} has {len(row)} cells ({listing(row, 3)}), "
                f"but most lines have {width} "
                f"when split at {sep!r}. Correct or remove the line, or pass sep=, skiprows= or "
                "skipfooter=."
            )
        if any(cell.count("\n") > 1 and cell.count(sep) >= width for cell in row[-1:]):
            raise ValueError(f"Line {line} opens a quote that is never closed.")
        lines.append(line)
        rows.append(row[:width])
        if len(rows) == 50_000:  # Python lists of cells are far larger than a frame of them
            parts.append(pd.DataFrame(rows))
            rows = []
    if not lines:
        raise ValueError("The file holds no table.")
    if width == 1 and len(lines) > 1 and rows and all(len(row[0].split()) > 2 for row in rows):
        raise ValueError('Found one column only. If spaces separate the cells, pass sep=" ".')
    parts += [pd.DataFrame(rows)] if rows else []
    return pd.concat(parts).set_axis(lines), sep
