"""The verdict of a check, and the labels needed to write it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from .._types import Array, Label
from .._util import listing, plain

#: The placeholder for subjects' labels in a finding's text, so that a saved file can omit them.
SUBJECTS = "<subjects>"
#: The most subjects that a finding names, from the worst down.
_MOST_NAMED = 12
#: The level of each test, over all terms or rows. All checks together stay under 5%.
LEVEL = 0.005


@dataclass(frozen=True)
class Finding:
    """The verdict on one assumption. It holds if there is no remedy."""

    assumption: str = ""
    text: str = "Nothing speaks against it."
    remedy: str = ""
    #: The labels of the subjects or clusters concerned; None if a saved file omitted them.
    subjects: list[Label] | None = None

    def anonymised(self) -> Finding:
        return replace(self, subjects=None)

    def spelt(self) -> tuple[str, str]:
        """Return the text and the remedy, with the subjects' labels."""
        if self.subjects is None and SUBJECTS in self.text:
            remedy = self.remedy.partition("To fit without")[0]
            again = " Fit the model again to see which they are."
            return self.text.replace(SUBJECTS, "(not saved)"), remedy.strip() + again
        named = listing(self.subjects or [], _MOST_NAMED)
        return self.text.replace(SUBJECTS, named), self.remedy.replace(SUBJECTS, named)


HOLDS = Finding()


@dataclass(frozen=True, kw_only=True)
class Context:
    """What the checks need to know of a result, beyond its arrays."""

    response: str
    terms: list[Label]
    #: Each term's text in the formula, unless the model was built from arrays.
    codes: list[str] | None
    ids: pd.Index
    #: Where ids repeat, a finding names the rows by these positions in the input.
    positions: pd.Index | None = None
    #: The options that build a model without the `SUBJECTS`, and without duplicate rows.
    without: str = f"subset=model.ids.drop([{SUBJECTS}])"
    one_of_each: str
    #: Each cluster's label, with the name of its variable or of how it was given.
    clusters: pd.Index | None
    #: The terms that a penalty or a posterior selected.
    is_selected: Array
    #: The call that allows for unequal variances, unless this result does so itself.
    robust_call: str | None = None
    #: Returns which rows ``get_prediction`` would mark. It is slow, so only the influence asks.
    unusual_curves: Callable[[], Array | bool] = lambda: False

    @property
    def noun(self) -> str:
        return "Subject" if self.positions is None else "Row"

    def about_rows(self, rows: Array, text: str, remedy: str = "") -> Finding:
        """Return a finding that names these rows, followed by ``text``."""
        who, them = (self.noun, "it") if len(rows) == 1 else (f"{self.noun}s", "them")
        more = ""
        if len(rows) > _MOST_NAMED:
            more, them = f" and {len(rows) - _MOST_NAMED} more", "the worst"
        remedy = f"Check the data. {remedy}To fit without {them}, "
        remedy += f"build the model with {self.without}."
        return Finding("", f"{who} {SUBJECTS}{more}: {text}", remedy, self.labels(rows))

    def labels(self, rows: Array) -> list[Label]:
        return _plain_labels(
            (self.ids if self.positions is None else self.positions)[rows[:_MOST_NAMED]]
        )

    def about_cluster(self, cluster: int, text: str) -> Finding:
        """Return a finding that names this cluster, followed by ``text``."""
        labels = pd.RangeIndex(cluster + 1) if self.clusters is None else self.clusters
        (label,), name = _plain_labels(labels[[cluster]]), str(labels.name)
        way = "a subset= or zero weights= that leave out its rows"
        if self.codes is not None and labels.name and name.isidentifier():
            way = f'subset="{name} != {SUBJECTS}"'
        remedy = f"Check the data. To fit without it, build the model with {way}."
        return Finding("", f"Cluster {SUBJECTS}: {text}", remedy, [label])


def _plain_labels(labels: pd.Index) -> list[Label]:
    """A label such as a date becomes text, which can be typed and saved."""
    found = map(plain, labels)
    return [one if isinstance(one, str | int | float | tuple) else str(one) for one in found]
