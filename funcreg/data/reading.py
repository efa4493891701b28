"""Find the table in a file: its encoding, separator, header and rows."""

from __future__ import annotations

import codecs
import csv
import gzip
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from .._types import Array, FilePath, Label
from .._util import check_choice, check_integer
from ..exceptions import DataWarning, warn
from .cells import Ids, convert
from .lines import ROW_END, TextRows, is_filled, split, table_lines
from .missing import NaValues, check_columns, without_codes
from .sheets import sheet_lines
from .surroundings import table_in

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
#: The rows from which the separator is detected.
_SNIFFED_ROWS = 200


def read_table(
    path: FilePath,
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
    na_values: NaValues = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as people and spreadsheets save them.

    Each option is detected by default. Where the file is ambiguous, the error or warning names the
    value in doubt and the option that settles it.

    Parameters
    ----------
    path : path
        A text file may be gzipped. An xlsx file needs the excel extra.
    encoding, sep : str, optional
        The name of the text's encoding, and the character between cells.
    decimal : {".", ","}, optional
        The other mark is then read as a thousands separator.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    skiprows : int, optional
        The lines above the header, blank ones included.
    sheet : str, optional
        Needed when several sheets hold data.
    text : list of str
        Columns to keep as written, with only empty cells missing. Whole numbers with leading
        zeros stay text without this.
    header : bool, optional
        False if the first row is data; the columns are then numbered from 0.
    skipfooter : int, optional
        The rows below the table, not counting blank ones.
    na_values : word, number, list, or dict of those by column, optional
        What else stands for a missing value, such as ``["OVRFLW", -999]``.

    Returns
    -------
    DataFrame, shape (rows, columns)

    Examples
    --------
    >>> import funcreg as fr
    >>> with open("doses.csv", "w") as file:
    ...     for line in "id;dose", "a;1,5", "b;2,25":
    ...         print(line, file=file)
    >>> fr.read_table("doses.csv")["dose"].tolist()
    [1.5, 2.25]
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
            lines = sheet_lines(raw, sheet)
            lines = lines[: max(len(lines) - (skipfooter or 0), 0)]
            lines = lines[lines.numbers > (skiprows or 0)]
        else:
            lines = _text_lines(_decode(raw, encoding, path), sep, skiprows, skipfooter)
        blank = partial(without_codes, na_values, [] if isinstance(text, Ids) else text)
        names, body = table_in(lines, skiprows is None, header, skipfooter is None, blank)
        if not isinstance(text, Ids):  # a constructor's codes may be for another of its tables
            check_columns(na_values, names.values())
        return convert(names, body, decimal, dayfirst, text)
    except (ValueError, EOFError, csv.Error, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path.name}: {error}") from error


def read_with_ids(
    path: FilePath, id: Label | list[str], na_values: NaValues = None
) -> pd.DataFrame:
    """Read a table, without letting its ids merge by being read as numbers."""
    return read_table(path, text=Ids(id if isinstance(id, list) else [id]), na_values=na_values)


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
    odd_lines = islice((line for line in raw.splitlines() if not line.isascii()), 2000)
    words = re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", b"\n".join(odd_lines))
    sample = b" ".join(dict.fromkeys(words))
    unclear = "The file is not UTF-8, and its encoding is unclear. Pass encoding=."
    # Western text has isolated accented letters, and the detector often gets it wrong.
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


def _each_line(content: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", content))


def _usual_width(content: str, sep: str) -> tuple[float, int]:
    """Return the share of the first rows that have the commonest width, and that width."""
    try:
        rows = list(islice(filter(is_filled, split(_each_line(content), sep)), _SNIFFED_ROWS))
    except csv.Error:  # a long line that is not split here is too long for one cell
        return 0.0, 1
    wide = Counter(len(row) for row in reversed(rows) if len(row) > 1)
    if 2 * wide.total() < len(rows) or not wide:
        return 0.0, 1
    width, count = wide.most_common(1)[0]
    # Most rows may end in separators that the header lacks.
    needed = next(
        (k for k in range(width, 1, -1) if any(is_filled(row[k - 1 : k]) for row in rows)), width
    )
    return count / len(rows), min(one for one in wide if one >= needed)


def _text_lines(
    content: str, sep: str | None, skiprows: int | None, skipfooter: int | None
) -> TextRows:
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', content):
        sep, content = sep or declared[1], content[declared.end() - 1 :]
    if skiprows:
        content = "\n" * skiprows + "".join(content.split("\n", skiprows)[skiprows:])
    if skipfooter:
        for _ in range(min(skipfooter, len(content))):  # here, since a footer may have any width
            content = content.rstrip(" \t\n,;|").rpartition("\n")[0]
    # A tie goes to the earlier separator: commas may be decimal marks.
    candidates = [sep] if sep else [one for one in "\t;|," if one in content]
    shapes = {sep or "\t": (0.0, 1)} | {one: _usual_width(content, one) for one in candidates}
    sep = max(shapes, key=lambda one: shapes[one][0])
    width = shapes[sep][1]
    table = table_lines(*_rows(content, sep, width), sep, width, skiprows is None)
    rows = map(table.written, range(len(table)))
    if width == 1 and len(table) > 1 and all(len(row.split()) > 2 for row in rows):
        raise ValueError('Found one column only. If spaces separate the cells, pass sep=" ".')
    return table


def _rows(content: str, sep: str, width: int) -> tuple[str, Array]:
    """Return the text with `ROW_END` for the line breaks outside quotes, and each row's line."""
    lines = content.split("\n") if '"' in content else []
    if all(line.count('"') % 2 == 0 for line in lines):
        return content.replace("\n", ROW_END), np.arange(content.count("\n") + 1) + 1
    reader, starts = split((line + "\n" for line in lines), sep), [0]
    for row in reader:
        runs_on = row and row[-1].count("\n") > 1 and row[-1].count(sep) >= width
        if runs_on or (row and reader.line_num == len(lines) and row[-1].endswith("\n")):
            raise ValueError(f"Line {starts[-1] + 1} opens a quote that is never closed.")
        starts.append(reader.line_num)
    text = ROW_END.join("\n".join(lines[start:end]) for start, end in pairwise(starts))
    return text, np.array(starts[:-1]) + 1
