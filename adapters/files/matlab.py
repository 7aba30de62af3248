"""Works out the fields of a MATPOWER case from its text, without running it.

Besides literal matrices it knows the arithmetic with which distribution cases convert their units. Any other
statement is refused, because skipping one could change the network silently.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from config.errors import InputError

Table = NDArray[np.float64]

# What MATPOWER's index functions return, in their order: a name and its value, counted from 1.
INDEX_FUNCTIONS = {
    "idx_bus": "PQ=1 PV=2 REF=3 NONE=4 BUS_I=1 BUS_TYPE=2 PD=3 QD=4 GS=5 BS=6 BUS_AREA=7 VM=8 VA=9 BASE_KV=10 "
    "ZONE=11 VMAX=12 VMIN=13 LAM_P=14 LAM_Q=15 MU_VMAX=16 MU_VMIN=17",
    "idx_brch": "F_BUS=1 T_BUS=2 BR_R=3 BR_X=4 BR_B=5 RATE_A=6 RATE_B=7 RATE_C=8 TAP=9 SHIFT=10 BR_STATUS=11 "
    "PF=14 QF=15 PT=16 QT=17 MU_SF=18 MU_ST=19 ANGMIN=12 ANGMAX=13 MU_ANGMIN=20 MU_ANGMAX=21",
    "idx_gen": "GEN_BUS=1 PG=2 QG=3 QMAX=4 QMIN=5 VG=6 MBASE=7 GEN_STATUS=8 PMAX=9 PMIN=10 MU_PMAX=22 "
    "MU_PMIN=23 MU_QMAX=24 MU_QMIN=25 PC1=11 PC2=12 QC1MIN=13 QC1MAX=14 QC2MIN=15 QC2MAX=16 RAMP_AGC=17 "
    "RAMP_10=18 RAMP_30=19 RAMP_Q=20 APF=21",
    "idx_cost": "PW_LINEAR=1 POLYNOMIAL=2 MODEL=1 STARTUP=2 SHUTDOWN=3 NCOST=4 COST=5",
}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "asin": np.arcsin}
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
DEEPEST_NESTING = 30
# Text and comments, a continuation, or one of the characters that open, close and end things.
LEXEME = re.compile(
    r"""'[^'\n]*'|"[^"\n]*"|^[ \t]*%\{[ \t]*$(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z)|%.*|\.\.\..*\n?|[][{}();\n]""", re.M
)
TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)?|\.[*/^]|\S")


@dataclass
class Fields:
    tables: dict[str, Table] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    # For each table, the line of each of its rows.
    lines: dict[str, list[int]] = field(default_factory=dict)


class _NotUnderstoodError(Exception):
    pass


def read_fields(path: Path, text: str) -> Fields:
    reader = _Reader(path)
    for line, statement in _statements(path, text):
        try:
            with np.errstate(all="ignore"):
                reader.take(line, statement)
        except _NotUnderstoodError as error:
            shown = " ".join(statement.split())[:70]
            raise InputError(path, f"line {line}", f"cannot follow `{shown}`: {error}") from None
    return reader.fields


def _statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    parts: list[str] = []
    depth, position, line, first_line = 0, 0, 1, 1
    for found in LEXEME.finditer(text + "\n"):
        parts.append(text[position : found.start()])
        lexeme, position = found[0], found.end()
        line += lexeme.count("\n")
        depth += (lexeme in ("[", "{", "(")) - (lexeme in ("]", "}", ")"))
        if lexeme in (";", "\n") and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        elif lexeme.lstrip().startswith(("%", "...")):
            parts.append("\v" * lexeme.count("\n") or " ")  # a line is counted, but no row ends
        else:
            parts.append(lexeme)
    if depth > 0:
        raise InputError(path, f"line {first_line}", "a bracket is never closed; is the file cut short?")


class _Reader:
    def __init__(self, path: Path) -> None:
        self.fields, self._path = Fields(), path
        self._struct = "mpc"
        self._names: dict[str, Table] = {"pi": np.array([[math.pi]])}
        self._tokens: list[str] = []

    def take(self, line: int, statement: str) -> None:
        target, _, source = (part.strip() for part in statement.partition("="))
        owner, _, name = target.partition(".")
        if header := re.fullmatch(r"function\s+\[?\s*(\w+)\s*\]?", target):
            self._struct = header[1]
        elif statement == "define_constants":
            for function in INDEX_FUNCTIONS:
                self._define(function, None)
        elif source in INDEX_FUNCTIONS:
            self._define(source, re.findall(r"\w+|~", target))
        elif owner == self._struct and name.isidentifier() and source.startswith(("'", '"', "{")):
            self.fields.texts[name] = source.strip("'\"")
        elif owner == self._struct and name.isidentifier() and source.startswith("[") and source.endswith("]"):
            self._take_table(name, line, source[1:-1])
        elif source:
            self._assign(line, target, self._evaluate(source, self._sum))
        elif statement not in ("end", "return"):
            raise _NotUnderstoodError("only assignments are understood")

    def _define(self, function: str, names: list[str] | None) -> None:
        pairs = [pair.split("=") for pair in INDEX_FUNCTIONS[function].split()]
        for name, (_, number) in zip(names or [name for name, _ in pairs], pairs, strict=False):
            self._names[name] = np.array([[float(number)]])

    def _take_table(self, name: str, line: int, body: str) -> None:
        rows: list[list[float]] = []
        lines = self.fields.lines[name] = []
        for text_line in body.split("\n"):
            for cells in filter(None, (row.replace(",", " ").split() for row in text_line.split(";"))):
                place = f"line {line}, {name} row {len(rows) + 1}"
                try:
                    rows.append([self._cell(cell) for cell in cells])
                except _NotUnderstoodError as error:
                    raise InputError(self._path, place, f"holds something that is not a number: {error}") from None
                if len(cells) != len(rows[0]):
                    raise InputError(self._path, place, f"has {len(cells)} columns, but row 1 has {len(rows[0])}")
                lines.append(line)
            line += 1 + text_line.count("\v")
        self.fields.tables[name] = np.array(rows, dtype=float) if rows else np.zeros((0, 0))

    def _cell(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return _scalar(self._evaluate(text, self._sum))

    def _assign(self, line: int, target: str, result: Table) -> None:
        owner, _, name = target.partition(".")
        if target.isidentifier():
            self._names[target] = result
        elif owner == self._struct and name.isidentifier():
            self.fields.tables[name], self.fields.lines[name] = result, [line] * len(result)
        else:
            table, cells = self._evaluate(target, self._selection)
            if result.size != 1 and result.shape != table[cells].shape:
                raise _NotUnderstoodError("the two sides differ in shape")
            table[cells] = result

    def _evaluate(self, text: str, rule: Callable[[], Any]) -> Any:
        self._tokens = ["", *reversed(TOKEN.findall(text))]
        if sum(token in "(-+" for token in self._tokens) > DEEPEST_NESTING:
            raise _NotUnderstoodError("the expression is too long")
        result = rule()
        self._expect("")
        return result

    def _accept(self, *tokens: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in tokens else None

    def _expect(self, token: str) -> None:
        if self._accept(token) is None:
            raise _NotUnderstoodError(f"unexpected {self._tokens[-1] or 'end'}")

    def _sum(self) -> Table:
        result = self._product()
        while sign := self._accept("+", "-"):
            result = _combine(result, sign, self._product())
        return result

    def _product(self) -> Table:
        result = self._signed(self._power)
        while sign := self._accept("*", "/", ".*", "./"):
            result = _combine(result, sign, self._signed(self._power))
        return result

    def _signed(self, rule: Callable[[], Table]) -> Table:
        if sign := self._accept("+", "-"):
            return _combine(np.zeros((1, 1)), sign, self._signed(rule))
        return rule()

    def _power(self) -> Table:
        result = self._atom()
        while sign := self._accept("^", ".^"):
            result = _combine(result, sign, self._signed(self._atom))
        return result

    def _atom(self) -> Table:
        token = self._tokens[-1]
        if token.startswith(f"{self._struct}."):
            table, cells = self._selection()
            return np.array(table[cells])
        if token in self._names:
            return self._names[self._tokens.pop()]
        if re.match(r"\.?\d", token):
            return np.array([[float(self._tokens.pop())]])
        function = FUNCTIONS[self._tokens.pop()] if token in FUNCTIONS else np.array
        self._expect("(")
        inner = self._sum()
        self._expect(")")
        return np.asarray(function(inner))

    def _selection(self) -> tuple[Table, Any]:
        owner, _, name = self._tokens[-1].partition(".")
        if owner != self._struct or name not in self.fields.tables:
            raise _NotUnderstoodError(f"{self._tokens[-1]} is not a table defined above")
        self._tokens.pop()
        table = self.fields.tables[name]
        if not self._accept("("):
            return table, ...
        rows = self._subscript(table.shape[0])
        self._expect(",")
        columns = self._subscript(table.shape[1])
        self._expect(")")
        return table, np.ix_(rows, columns)

    def _subscript(self, size: int) -> list[int]:
        if self._accept(":"):
            return list(range(size))
        if not self._accept("["):
            numbers = [_scalar(self._atom())]
        else:
            numbers = []
            while not self._accept("]"):
                numbers.append(_scalar(self._atom()))
                self._accept(",")
        if not all(number.is_integer() and 1 <= number <= size for number in numbers):
            raise _NotUnderstoodError("an index is outside the table")
        return [int(number) - 1 for number in numbers]


def _scalar(table: Table) -> float:
    if table.size != 1:
        raise _NotUnderstoodError("one number is needed here")
    return float(table.item())


def _combine(left: Table, sign: str, right: Table) -> Table:
    """Element by element. Where MATLAB would mean a matrix operation, refuse."""
    single = left.size == 1, right.size == 1
    allowed = {"*": any(single), "/": single[1], "^": all(single)}
    if not allowed.get(sign, any(single) or left.shape == right.shape):
        raise _NotUnderstoodError(f"{sign} on these shapes is a matrix operation")
    return np.asarray(OPERATORS[sign[-1]](left, right))
