"""Typeset expressions, so that what a reader sees is what the checker saw."""

import re
from collections.abc import Mapping, Sequence

from covproofs._algebra.checker import (
    NUMBER,
    Expression,
    Fact,
    Identity,
    Named,
    Product,
    ProofError,
    Scaled,
    Sum,
    Symbol,
    Trace,
    Transpose,
    shape,
)

# Roughly how many characters of mathematics fit on a line of a page.
_LINE = 44


def latex(expression: Expression) -> str:
    match expression:
        case Symbol(name) | Named(name):
            return name
        case Identity():
            return "I"
        case Sum():
            return " ".join(_terms(expression))
        case Product(Scaled(factor, inner), second):
            return latex(Scaled(factor, inner @ second))
        case Product(first, second):
            return f"{_grouped(first, Sum)} {_grouped(second, Sum, Scaled)}"
        case Scaled(factor, _) if factor == 0:
            return "0"
        case Scaled(factor, inner):
            top, bottom = abs(factor).as_integer_ratio()
            size = rf"\tfrac{{{top}}}{{{bottom}}} " if bottom > 1 else f"{top} " if top > 1 else ""
            text = latex(inner)
            # A coefficient straight before another would read as one number.
            loose = isinstance(inner, Sum) or text[0] == "-" or (size and text[0].isdigit())
            grouped = f"({text})" if loose else text
            return f"{'-' if factor < 0 else ''}{size}{grouped}"
        case Transpose(inner):
            return power(inner, r"\top")
        case Trace(inner):
            return rf"\operatorname{{tr}}({latex(inner)})"
    raise ProofError(f"{expression!r} is not an expression")


def power(base: Expression, exponent: str) -> str:
    text = latex(base)
    if not isinstance(base, Symbol | Named) or "^" in text:
        text = f"({text})"
    return f"{text}^{{{exponent}}}"


def statement(fact: Fact) -> str:
    """One or more rows of an ``aligned`` environment's second column."""
    first, *rest = _terms(fact.right)
    pieces = [*_terms(fact.left), f"{relation(fact)} {first}", *rest]
    return wrap(pieces, r" \\ & \qquad {} ")


def relation(fact: Fact) -> str:
    if fact.relation == "=":
        return "="
    return r"\ge" if shape(fact.left) == NUMBER else r"\succeq"


def aligned(title: str, sections: Mapping[str, Sequence[str]]) -> str:
    """A displayed formula: a title, and groups of lines that each have a label on their left."""
    rows = [rf"& \textbf{{{title}}}"] if title else []
    for label, lines in sections.items():
        if lines:
            rows.append(rf"\text{{{label}}} \quad & " + " \\\\\n& ".join(lines))
    return "\\begin{aligned}\n" + " \\\\[1ex]\n".join(rows) + "\n\\end{aligned}"


def wrap(pieces: list[str], line_break: str) -> str:
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if _width(lines[-1]) + _width(piece) > _LINE and _width(piece) > 3:
            lines.append(piece)
        else:
            lines[-1] += f" {piece}"
    return line_break.join(lines)


def _width(text: str) -> int:
    """About how many characters the LaTeX shows: none for markup, and one for a named sign."""
    shown = re.sub(r"\\(operatorname|math[a-z]+|bar|tilde|hat)|bmatrix|[{}^_ ]", "", text)
    return len(re.sub(r"\\[A-Za-z]+", "x", shown))


def _terms(expression: Expression) -> list[str]:
    """The terms of a sum, each after the first with its sign."""
    if not isinstance(expression, Sum):
        return [latex(expression)]
    first, *rest = _terms(expression.second)
    signed = f"- {first[1:]}" if first.startswith("-") else f"+ {first}"
    return [*_terms(expression.first), signed, *rest]


def _grouped(expression: Expression, *loose: type) -> str:
    text = latex(expression)
    negative = Scaled in loose and text.startswith("-")
    return f"({text})" if isinstance(expression, loose) or negative else text
