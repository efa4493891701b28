"""A statsmodels Summary whose labels stay text in every format."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence

import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .._util import dollars_as_text

#: The characters in a line of a summary.
WIDTH = 88
#: A summary lists every term up to this many, and beyond that only the selected ones.
MOST_TERMS = 20
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}"}  # after the end of a row, a star would be part of that command
)


def number(value: float) -> str:
    return "0" if value == 0 else f"{value:.4g}"


class SummaryTable(SimpleTable):
    """One titled table. Without a header its cells are aligned left."""

    def __init__(self, title: str, header: list[str] | None, rows: list[list[str]]) -> None:
        self._aligns = "l" + ("r" if header else "l") * (len(rows[0]) - 1)
        form = {"data_aligns": self._aligns, "colsep": "  "}
        form |= {"header_align": "r", "title_align": "l"}
        super().__init__(rows, header, title=title, txt_fmt=form)
        self._parts = title, header or [], rows

    def as_html(self, **_: object) -> str:
        title, header, rows = self._escaped(_html)
        lines = ['<table class="simpletable">', f"<caption>{title}</caption>"]
        for tag, row in [("th", header)] * bool(header) + [("td", row) for row in rows]:
            lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in row) + "</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: object) -> str:
        title, header, rows = self._escaped(_latex)
        lines = [rf"\textbf{{{title}}}\par", rf"\begin{{tabular}}{{{self._aligns}}}", r"\hline"]
        lines += [" & ".join(header) + r" \\ \hline"] if header else []
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: object) -> str:
        title, header, rows = self._escaped(_spreadsheet_text)
        return _csv([[title], *([header] if header else []), *rows])

    def _escaped(self, escape: Callable[[str], str]) -> tuple[str, list[str], list[list[str]]]:
        title, header, rows = self._parts
        return escape(title), [*map(escape, header)], [[*map(escape, row)] for row in rows]


class Summary(summary.Summary):
    """Titled tables and notes: ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""

    def add(self, title: str, table: pd.DataFrame) -> Summary:
        """Add a labelled table, in several pieces if it is too wide for a page."""
        stubs = [_one_line(label) for label in table.index]
        room = WIDTH - max(map(len, stubs), default=0)
        pieces: list[list[list[str]]] = [[]]
        for label, values in table.items():
            column = [_one_line(cell) for cell in (label, *values)]
            if pieces[-1] and sum(max(map(len, one)) + 2 for one in (*pieces[-1], column)) > room:
                pieces.append([])
            pieces[-1].append(column)
        for i, piece in enumerate(pieces):
            header, *rows = map(list, zip(["", *stubs], *piece, strict=True))
            self.add_rows(title + " (continued)" * (i > 0), rows, header)
        return self

    def add_rows(self, title: str, rows: list[list[str]], header: list[str] | None = None) -> None:
        """Add cells as they are."""
        if rows:
            cells = [[*map(_one_line, row)] for row in rows]
            self.tables.append(SummaryTable(title, header, cells))

    def note(self, text: str) -> None:
        self.add_extra_txt([_one_line(text)])

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines below the tables. Any notes and warnings that are there stay."""
        lines = [etext] if isinstance(etext, str) else list(etext)
        self.extra_txt = "\n".join([*self._notes(), *lines])

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        notes = "\n".join(textwrap.fill(note, WIDTH) for note in self._notes())
        parts = [*(table.as_text() for table in self.tables), *filter(None, [notes])]
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).splitlines())

    def as_html(self) -> str:
        notes = (f"<p>{_html(note)}</p>" for note in self._notes())
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = (_latex(note) + r"\par" for note in self._notes())
        return "\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        notes = _csv([[_spreadsheet_text(note)] for note in self._notes()])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])

    def __repr__(self) -> str:
        return self.as_text()


def _one_line(label: object) -> str:
    text = " vs ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return " ".join(text.splitlines())


def _spreadsheet_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", cell)
    return "'" + cell if cell.lstrip()[:1] in tuple("=+-@") and not is_number else cell


def _html(text: str) -> str:
    return dollars_as_text(html.escape(text))


def _latex(text: str) -> str:
    return text.translate(_LATEX)


def _csv(rows: list[list[str]]) -> str:
    csv.writer(buffer := io.StringIO(), lineterminator="\n").writerows(rows)
    return buffer.getvalue()
