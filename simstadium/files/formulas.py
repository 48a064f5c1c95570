"""Formulas that no spreadsheet has calculated, whose cells hold 0 or nothing."""

import ast
import math
import operator
import re
from collections.abc import Callable, Container
from typing import Any, NamedTuple

UNCALCULATED = "#UNCALCULATED"
"""What stands in a cell whose value is not known."""

Place = tuple[int, int]  # The row and the column, from 0.

_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ARITHMETIC = re.compile(r"(?:[A-Z]{1,3}\d+(?![\d.])|[\d.+\-*/() ]){1,200}")
_SUMMARY = re.compile(r"(?:SUM|SUBTOTAL|COUNTA?|AVERAGE)\((?:\d+[,;])?([A-Z]+)\d+:\1\d+\)")
_TOTAL = re.compile(r"tota(l|ux)|gesamt|ergebnis|\b(sum|suma|somme)\b|summe\b", re.IGNORECASE)


class Formula(NamedTuple):
    text: str  # Blank where the file does not spell it out.
    result: float | str | None  # As stored, and None if nothing is.


def column_number(letters: str) -> int:
    """Return a column's place, from 0."""
    return sum((ord(letter) - ord("A") + 1) * 26**n for n, letter in enumerate(letters[::-1])) - 1


def settle_formulas(rows: list[list[Any]], formulas: dict[Place, Formula], is_raw: bool) -> int:
    """Work out or mark the formulas that have no true result, and count those worked out.

    A result of 0 may be true, or stand in for none. Plain arithmetic is checked. Any other 0 is
    doubted if its column has a false one, or if the workbook `is_raw`, which means that it asks to
    be calculated on opening, and its writer gave no other result in that column.
    """
    pending = {place: each for place, each in formulas.items() if each.result in (None, 0)}
    with_results = {
        column
        for (_, column), each in formulas.items()
        if each.result and isinstance(each.result, float)
    }
    with_false_zeros, worked_out = set(), 0
    for (row, column), formula in list(pending.items()):
        if (value := _arithmetic(formula.text, rows, pending)) is not None:
            del pending[row, column]
            if formula.result is None or abs(value) >= 0.005:  # Less may have been rounded away.
                rows[row][column] = value
                with_false_zeros.add(column)
                worked_out += 1
    for (row, column), formula in pending.items():
        is_doubted = column in with_false_zeros or (is_raw and column not in with_results)
        if is_doubted or formula.result is None:
            rows[row][column] = "" if _is_total(formula, rows[row]) else UNCALCULATED
    return worked_out


def _is_total(formula: Formula, row: list[Any]) -> bool:
    """Tell whether the formula sums up a column in a row of totals, which nothing reads."""
    words = [cell for cell in row if isinstance(cell, str) and cell.strip()]
    is_summary = bool(_SUMMARY.fullmatch(formula.text.replace("$", "")))
    return is_summary and (not words or any(map(_TOTAL.search, words)))


def _arithmetic(text: str, rows: list[list[Any]], unknown: Container[Place]) -> float | None:
    """Work out sums, products and quotients of numbers and of the sheet's own numeric cells."""

    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -value(operand) if isinstance(sign, ast.USub) else value(operand)
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](value(left), value(right))
            case ast.Name(name) if cell := re.fullmatch(r"([A-Z]+)([1-9]\d*)", name):
                row, column = int(cell[2]) - 1, column_number(cell[1])
                if (row, column) not in unknown and isinstance(rows[row][column], int | float):
                    return float(rows[row][column])
        raise ValueError(text)

    plain = re.sub(r"(?<![\w.])([\d.]+)%", r"(\1/100)", text.replace("$", "")).strip()
    if not _ARITHMETIC.fullmatch(plain) or re.search(r"\d ?[A-Z(]", plain):
        return None
    try:
        result = value(ast.parse(plain, mode="eval").body)
    except (SyntaxError, ValueError, LookupError, ArithmeticError):
        return None
    return float(f"{result:.15g}") if math.isfinite(result) else None  # As a spreadsheet shows it.
