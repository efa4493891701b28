"""The one place that reads a formula's text: into tokens, then terms, then syntax trees.

patsy does the algebra of terms. It knows no backticks, dotted names or ``(1 | person)``, so the
tokens are read here first.
"""

from __future__ import annotations

import ast
import re
import sys
import unicodedata
from collections.abc import Container
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula as parse_tree

from ..exceptions import DataWarning, warn

_TOKEN = re.compile(
    r"""
    "{3}.*?"{3} | '{3}.*?'{3} | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'  # text
    | `[^`]+`                                                          # a name in backticks
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*                          # a number
    | [^\W\d]\w*(?:\ ?\.\w*)*                                          # a name, with any dots
    | \*\* | \|\| | && | [<>=!]= | %% | %in% | .
    """,
    re.VERBOSE | re.DOTALL,
)
#: R's operators that Python spells otherwise, and has no other use for.
_RESPELT = {"!": " not ", "&&": "&", "%%": "%", "%in%": " in "}
_BETWEEN_TERMS = ("~", "+", "-", "*", "/", ":", "**")

#: Tokens, with each bracketed group as a nested list.
Nested: TypeAlias = "list[str | Nested]"


class Bar(NamedTuple):
    """A factor that has a bar outside any call, such as ``(x | person)``."""

    left: str
    right: str
    is_double: bool
    is_in_parentheses: bool

    def __str__(self) -> str:
        return patsy.EvalFactor(f"{self.left} | {self.right}").code


class Formula(NamedTuple):
    """The code of the response and of each term's factors. ``bars`` has the factors with a bar."""

    response: str
    terms: list[list[str]]
    intercept: bool
    bars: dict[str, Bar]


def tokens(text: str) -> list[str]:
    """Split text into tokens and spaces. Rejoin a dotted name that patsy split, as in ``x .1``."""

    def spelt(token: str) -> str:
        if token[0] == "`" and len(token) > 1:
            return f"Q({token[1:-1]!r})"
        return token.replace(" ", "") if token[0].isidentifier() else _RESPELT.get(token, token)

    return list(map(spelt, _TOKEN.findall(text)))


def parse(code: str, variables: Container[str] = ()) -> ast.Expression:
    """Parse Python code, in which any of the ``variables`` may have dots in its name, as in R."""
    words = tokens(code)
    for k, word in enumerate(words):
        if word != unicodedata.normalize("NFKC", word) and word in variables:
            words[k] = f"Q({word!r})"  # Python would normalise the name, as it does a micro sign
        elif "." in word and words[k - 1 : k] != ["."]:
            is_called = "".join(words[k + 1 : k + 3]).lstrip().startswith("(")
            name = word.rpartition(".")[0] if is_called else word
            if "." in name and word[0].isidentifier() and name in variables:
                words[k] = f"Q({name!r}){word[len(name) :]}"
    try:
        return ast.parse("".join(words).strip(), mode="eval")
    except SyntaxError:
        raise ValueError(
            f'{code!r} is not valid Python. Quote an odd name: Q("odd name").'
        ) from None


def quoted_name(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


def plain_name(node: ast.AST) -> str | None:
    """Return the name that a node is, bare or in ``Q()``."""
    return node.id if isinstance(node, ast.Name) else quoted_name(node)


def called_in_r(code: str, variables: Container[str]) -> str | None:
    """Return the first function that only R can name, such as ``as.factor`` or ``is.na``."""
    calls = (word for word, after in pairwise(tokens(code)) if after == "(")
    return next(
        (x for x in calls if x[:3] in ("as.", "is.") and x.rpartition(".")[0] not in variables),
        None,
    )


def as_call(code: str) -> tuple[str, list[str], dict[str, str]] | None:
    """If code is one call, return its name and the code of its plain and its named arguments."""
    match _solid(_nested(code)):
        case [str(name), ["(", *inside, ")"]]:
            plain, named = list[str](), dict[str, str]()
            for argument in filter(_solid, _split(inside, ",")):
                *key, value = map(_text, _split(argument, "="))
                named |= dict.fromkeys(key, value)
                plain += [value] * (not key)
            return name, plain, named
    return None


def parse_formula(formula: str) -> Formula:
    """Expand a formula into its terms."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string such as 'y ~ fd(x)', not {formula!r:.40}.")
    *left, right = _split(_nested(formula), "~")
    hidden: dict[str, Nested] = {}
    text = " ~ ".join(map(_text, [*left, _for_patsy(right, hidden)]))
    depth = sys.getrecursionlimit()
    try:
        sys.setrecursionlimit(depth + 3 * text.count("+"))  # patsy recurses for each term
        tree = parse_tree(text)
        if len(tree.args) == 2 and _is_arithmetic(tree.args[0]):
            # On the left these are arithmetic, as in R. patsy would take y - base for y.
            tree.args[0] = parse_tree(f"I({_text(left[0])})").args[0]
        _warn_of_arithmetic(tree.args[-1], set())
        tree.args[-1] = _balanced(tree.args[-1])
        parsed = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        message = str(error)
        for stand_in, group in hidden.items():
            message = message.replace(stand_in, _text(group))
        raise ValueError(f"Cannot parse the formula: {message}") from None
    finally:
        sys.setrecursionlimit(depth)
    responses = [factor.code for term in parsed.lhs_termlist for factor in term.factors]
    if len(responses) != 1:
        hint = " For their sum, write I(a + b)." * bool(responses)
        raise ValueError(
            f"The formula needs one response before '~', but has {len(responses)}.{hint}"
        )
    bars: dict[str, Bar] = {}

    def code_of(factor: patsy.EvalFactor) -> str:
        parts = hidden[factor.code][1:-1] if factor.code in hidden else _nested(factor.code)
        if not (at := [k for k, part in enumerate(parts) if part in ("|", "||")]):
            return _text(parts)
        sides = _text(parts[: at[0]]), _text(parts[at[0] + 1 :])
        bar = Bar(*sides, parts[at[0]] == "||", factor.code in hidden)
        bars[code := _text(_nested(str(bar)))] = bar
        return code

    terms = [list(map(code_of, term.factors)) for term in parsed.rhs_termlist]
    return Formula(_text(_nested(responses[0])), list(filter(None, terms)), [] in terms, bars)


def has_outer(code: str, operator: str) -> bool:
    """Say whether code has an operator outside all brackets."""
    return operator in _nested(code)


def _nested(text: str) -> Nested:
    """Group tokens by their brackets. Unmatched ones are left for patsy or Python to report."""
    open_lists: list[Nested] = [[]]
    for token in tokens(text):
        if token in ("(", "[", "{"):
            open_lists.append([])
            open_lists[-2].append(open_lists[-1])
        open_lists[-1].append(token)
        if token in (")", "]", "}") and len(open_lists) > 1:
            open_lists.pop()
    return open_lists[0]


def _text(parts: Nested) -> str:
    """Join tokens again. Outside a random term, R's double bar is a single one."""
    words = (_text(x) if isinstance(x, list) else "|" if x == "||" else x for x in parts)
    return "".join(words).strip()


def _solid(parts: Nested) -> Nested:
    return [part for part in parts if isinstance(part, list) or part.strip()]


def _split(parts: Nested, separator: str) -> list[Nested]:
    pieces: list[Nested] = [[]]
    for part in parts:
        if part == separator:
            pieces.append([])
        else:
            pieces[-1].append(part)
    return pieces


def _for_patsy(parts: Nested, hidden: dict[str, Nested]) -> Nested:
    """Put a name in place of parentheses that hold a bar, and read ``(a + b)^2`` as R does.

    The placeholder is as long as the text that it replaces, so that patsy's errors point at the
    right place.
    """
    shown: Nested = []
    starts_term, ends_group = True, False
    for part in parts:
        is_group = starts_term and isinstance(part, list) and (part[0], part[-1]) == ("(", ")")
        if is_group and isinstance(part, list):
            if "|" in part or "||" in part:
                hidden[name := f"_{len(hidden)}".ljust(len(_text(part)), "_")] = part
                part = name
            else:
                part = ["(", *_for_patsy(part[1:-1], hidden), ")"]
        shown.append("**" if part == "^" and ends_group else part)
        if _solid([part]):
            starts_term, ends_group = shown[-1] in _BETWEEN_TERMS, is_group
    return shown


def _is_arithmetic(node: ParseNode) -> bool:
    """Say whether a response is arithmetic. A plain sum lists responses, as in statsmodels."""
    if node.type == "+":
        return any(map(_is_arithmetic, node.args))
    return node.type not in ("PYTHON_EXPR", ":")


def _warn_of_arithmetic(node: ParseNode, seen: set[str]) -> None:
    """Warn of a power or a minus that does nothing. ``seen`` gathers the factors to the left."""
    for position, part in enumerate(node.args):
        code = part.token.extra if part.type == "PYTHON_EXPR" else None
        if code and (node.type, position) == ("**", 0):
            power = node.origin.relevant_code()
            warn(
                f"Among terms a power stands for interactions, so {power} is only {code}. For the "
                f"power of a number, write I({power}).",
                DataWarning,
            )
        if code and (node.type, position) == ("-", 1) and code not in seen:
            warn(
                f"Among terms a minus removes one, so - {code} does nothing. For a difference "
                "write I(a - b), and for a negative offset, offset(-t).",
                DataWarning,
            )
        seen.update([code] if code else [])
        _warn_of_arithmetic(part, seen)


def _balanced(node: ParseNode) -> ParseNode:
    """Regroup a long sum as a balanced tree, since patsy rereads all terms at each plus."""
    first, plus, ending = node, node.token, []
    while first.type == "+" and [one.type for one in first.args[1:]] == ["PYTHON_EXPR"]:
        first, last = first.args
        ending.append(last)

    def total(parts: list[ParseNode]) -> ParseNode:
        if len(parts) == 1:
            return parts[0]
        halves = [total(parts[: len(parts) // 2]), total(parts[len(parts) // 2 :])]
        return ParseNode("+", plus, halves, node.origin)

    return ParseNode("+", plus, [first, total(ending[::-1])], node.origin) if ending else node
