"""Working out the expressions of one statement, by recursive descent."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fleetbid.importers.matpower.matlab.matrices import (
    FUNCTIONS,
    PLAIN_NUMBERS,
    Matrix,
    Subscript,
    joined,
    matrix,
    operate,
    part_of,
    scalar,
    span,
)
from fleetbid.importers.matpower.matlab.tokens import ScriptError, Statement, Token

Value = Matrix | str | ScriptError | dict[str, "Value"]
"""A dict is a struct. An error stands for a value that could not be worked out, and is raised if it is used."""

_LOOSEST_FIRST = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LOOSEST_FIRST) for symbol in symbols.split()}
_MOST_WORK = 1_000_000_000
"""In cells, which is a few seconds. A token counts as many cells as take the same time."""
_WORK_A_TOKEN = 500
_INNER_COMMA = re.compile(r"\d,\d")
_BARE_SPACE = re.compile(r"\d[ \t]++[-+\d]")


@dataclass
class Workspace:
    variables: dict[str, Value] = field(default_factory=dict)
    work: int = 0

    def spend(self, work: int) -> None:
        self.work += work
        if self.exhausted:
            raise ScriptError(f"the file's statements take too long to work out. {PLAIN_NUMBERS}")

    @property
    def exhausted(self) -> bool:
        return self.work > _MOST_WORK


def numbers(value: Value) -> Matrix:
    if isinstance(value, ScriptError):
        raise value
    if not isinstance(value, np.ndarray):
        raise ScriptError("a text or a struct stands where numbers are needed. Give numbers, without quotes.")
    return value


class Expressions:
    """A cursor over a statement's tokens."""

    def __init__(self, statement: Statement, workspace: Workspace) -> None:
        workspace.spend(_WORK_A_TOKEN * len(statement))
        self._tokens = [*statement, *[Token("end", "", statement[-1].line)] * 2]
        self._at = 0
        self._workspace = workspace
        self._in_brackets = False
        self._end: int | None = None
        self.literal: tuple[Matrix, list[int]] | None = None
        """The latest matrix that was written out, and the line of each of its rows."""

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def take(self, *texts: str) -> str:
        """Step over the next token if it is one of these. Returns it, or an empty text."""
        text = self.next.text if self.next.text in texts else ""
        self._at += bool(text)
        return text

    def expect(self, text: str) -> None:
        if self.next.text != text:
            raise self._unexpected()
        self.take(text)

    def name(self) -> str:
        if self.next.kind != "name":
            raise self._unexpected()
        return self.take(self.next.text)

    def rest(self) -> Statement:
        return self._tokens[self._at : -2]

    def value(self, loosest: int = 0) -> Value:
        left = self._signed(self._power)
        while (level := _PRECEDENCE.get(self.next.text, -1)) >= loosest and not self._starts_a_cell():
            symbol = self.take(self.next.text)
            right = numbers(self.value(level + 1))
            if symbol == ":":
                step, last = (scalar(right), numbers(self.value(level + 1))) if self.take(":") else (1.0, right)
                left = self._counted(span(scalar(numbers(left)), step, scalar(last)))
            else:
                left = self._counted(operate(symbol, numbers(left), right))
        return left

    def subscripts(self, whole: Matrix) -> list[Subscript]:
        """After an opening parenthesis."""
        outer = self._in_brackets, self._end
        found: list[Subscript] = []
        while not found or self.take(","):
            self._in_brackets = False
            self._end = whole.shape[-1] if found else len(whole) if self._comma_follows() else whole.size
            found.append(None if self.take(":") else numbers(self.value()))
        self.expect(")")
        self._in_brackets, self._end = outer
        self._workspace.spend(4 * whole.size)
        return found

    def _comma_follows(self) -> bool:
        depth = 0
        for at in range(self._at, len(self._tokens)):
            text = self._tokens[at].text
            if depth == 0 and text in (",", ")"):
                return text == ","
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        return False

    def _starts_a_cell(self) -> bool:
        """In brackets, `[1 -2]` and `[a (2)]` are two cells each, but `[1 - 2]` is one."""
        if not (self._in_brackets and self.next.after_space):
            return False
        return self.next.text == "(" or (self.next.text in ("+", "-") and not self._tokens[self._at + 1].after_space)

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = list(iter(lambda: self.take("+", "-", "~", "!"), ""))
        value = operand()
        for sign in reversed(signs):
            plain = matrix(numbers(value))
            value = self._counted(plain if sign == "+" else -plain if sign == "-" else plain == 0)
        return value

    def _power(self) -> Value:
        value = self._operand()
        while symbol := self.take("^", ".^", "'", ".'"):
            if symbol.endswith("'"):
                value = numbers(value).T
            else:
                value = self._counted(operate(symbol, numbers(value), numbers(self._signed(self._operand))))
        return value

    def _operand(self) -> Value:
        token = self.next
        if token.kind == "number":
            return matrix(float(self.take(token.text).lower().replace("d", "e")))
        if token.kind == "text":
            return self.take(token.text)[1:-1]
        if self._end is not None and self.take("end"):
            return matrix(self._end)
        if self.take("["):
            return self._matrix()
        if self.take("("):
            (value,) = self._arguments()
            return value
        if token.text == "{":
            raise ScriptError("a cell array stands where numbers are needed. Put the numbers between [ and ].")
        return self._named()

    def _named(self) -> Value:
        line, name = self.next.line, self.name()
        if name not in self._workspace.variables:
            return self._call(name, line)
        value = self._workspace.variables[name]
        while isinstance(value, dict) and self.take("."):
            name += f".{(key := self.name())}"
            value = value.get(key, ScriptError(f"{name} is used before it is given. Move its table up.", line))
        if isinstance(value, ScriptError):
            raise value
        if not self._starts_a_cell() and self.take("("):
            return self._counted(part_of(numbers(value), self.subscripts(numbers(value))))
        return value

    def _call(self, name: str, line: int) -> Value:
        if name != "struct" and name not in FUNCTIONS:
            remedy = "Give a number in its place." if self._in_brackets else PLAIN_NUMBERS
            raise ScriptError(f"'{name[:40]}' is no number, variable or function that can be read. {remedy}", line)
        arguments = self._arguments() if self.take("(") else []
        if name == "struct":
            return {
                key: item for key, item in zip(arguments[::2], arguments[1::2], strict=True) if isinstance(key, str)
            }
        return self._counted(FUNCTIONS[name](*(self._counted(numbers(argument)) for argument in arguments)))

    def _arguments(self) -> list[Value]:
        """After an opening parenthesis."""
        outer, self._in_brackets = self._in_brackets, False
        found = [] if self.next.text == ")" else [self.value()]
        while self.take(","):
            found.append(self.value())
        self.expect(")")
        self._in_brackets = outer
        return found

    def _matrix(self) -> Matrix:
        """After an opening bracket."""
        outer, self._in_brackets = self._in_brackets, True
        rows: list[Matrix] = []
        lines: list[int] = []
        while not self.take("]"):
            first = self.next
            if not self.take(";", "\n") and (row := self._row()).size:
                rows.append(row)
                lines += first.row_lines or [first.line] * len(row)
        self._in_brackets = outer
        _check_widths(rows, lines)
        self.literal = self._counted(joined(rows, axis=0)), lines
        return self.literal[0]

    def _row(self) -> Matrix:
        if (token := self.next).kind == "rows":
            self.take(token.text)
            _check_no_decimal_commas(token)
            return self._counted(matrix(token.rows))
        cells = []
        while self.next.text not in (";", "\n", "]"):
            cells.append(numbers(self.value()))
            if not (self.take(",") or self.next.after_space or self.next.text in (";", "\n", "]")):
                raise self._unexpected()
        return self._counted(joined(cells, axis=1))

    def _counted(self, result: Matrix) -> Matrix:
        self._workspace.spend(4 * result.size)
        return result

    def _unexpected(self) -> ScriptError:
        token = self.next
        found = "the statement ends too early" if token.kind == "end" else f"{token.text[:40]!r} is not expected here"
        remedy = "Give plain numbers such as -1.5e3, one a column." if self._in_brackets else "Correct the statement."
        return ScriptError(f"{found}. {remedy}", token.line)


def _check_no_decimal_commas(row: Token) -> None:
    """MATLAB reads `1 0,5` as three numbers. If every row is written so, the columns shift and nothing shows it."""
    if "," in row.text and "." not in row.text and _INNER_COMMA.search(row.text) and _BARE_SPACE.search(row.text):
        raise ScriptError(
            "the row seems to have decimal commas, which MATLAB takes for separators. Write decimals with a point. "
            "If the commas do separate numbers, put a space after each.",
            row.line,
        )


def _check_widths(rows: list[Matrix], lines: list[int]) -> None:
    if len({row.shape[1] for row in rows}) > 1:
        widths = [row.shape[1] for row in rows for _ in range(len(row))]
        usual = Counter(widths).most_common(1)[0][0]
        odd = next(place for place, width in enumerate(widths) if width != usual)
        raise ScriptError(
            f"row {odd + 1} has {widths[odd]} numbers where others have {usual}. "
            "Give every row as many: decimals take a point, and a short cost row is padded with zeros.",
            lines[odd],
        )
