"""Following a case file's statements, in order, to the values that it ends with."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from fleetbid.importers.matpower.matlab.expressions import Expressions, Value, Workspace, numbers
from fleetbid.importers.matpower.matlab.matrices import (
    CONSTANTS,
    PLAIN_NUMBERS,
    Matrix,
    matrix,
    with_part,
    without_part,
)
from fleetbid.importers.matpower.matlab.tokens import ScriptError, Statement, quoted, statements_of

_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")
_BLOCKS = ("if", "for", "while", "switch", "try", "parfor")
_ONLY_SHOW = ("disp", "display", "fprintf", "printf", "warning", "format", "clc", "close", "tic", "toc")
_MOST_NESTING = 20
_TOGGLED_FIELDS = {"toggle_dcline": ("dcline", "dclinecost"), "toggle_iflims": ("if",)}


@dataclass
class _Block:
    """An `if` or a `for`: each clause's opening statement, and its body."""

    clauses: list[tuple[Statement, list["Statement | _Block"]]]


@dataclass
class Outcome:
    """Paths are dotted names, such as `mpc.bus`."""

    variables: dict[str, Value]
    outputs: list[str] = field(default_factory=list)
    """What the file's function returns. Empty for a script."""
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    """For each path whose rows are still those written out, the line of each."""
    changes: dict[tuple[int, str], str] = field(default_factory=dict)
    """The path of each assignment to what already had a value, by its line and text."""
    skipped: dict[int, Statement] = field(default_factory=dict)
    """Statements that only show something, by line."""


def follow(text: str, column_numbers: Mapping[str, Mapping[str, int]]) -> Outcome:
    """`column_numbers` gives what each function such as `idx_bus` returns, in order."""
    follower = _Follower(column_numbers)
    statements = statements_of(text)
    if statements and statements[0][0].text == "function":
        header = statements.pop(0)
        follower.outcome.outputs = [token.text for token in header[1 : _equals(header)] if token.kind == "name"]
    with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf; the tables' checks refuse it where it matters
        follower.run(_nested(statements))
    return follower.outcome


def _equals(statement: Statement) -> int:
    """Where the assignment's sign is, or 0."""
    return next((place for place, token in enumerate(statement) if token.text == "="), 0)


def _nested(statements: list[Statement]) -> list[Statement | _Block]:
    """Up to the end of the file's first function. Later ones are never called."""
    top: list[Statement | _Block] = []
    opened: list[_Block] = []
    for statement in statements:
        word, body = statement[0].text, opened[-1].clauses[-1][1] if opened else top
        if word == "function" or (word in _ENDS and not opened):
            _check_nothing_follows(statements, statement)
            break
        if word in _ENDS:
            opened.pop()
        elif word in ("elseif", "else") and opened:
            opened[-1].clauses.append((statement, []))
        elif word in _BLOCKS:
            opened.append(_Block([(statement, [])]))
            body.append(opened[-1])
            if len(opened) > _MOST_NESTING:
                break
        else:
            body.append(statement)
    if opened:
        head = opened[-1].clauses[0][0]
        raise ScriptError(f"{quoted(head)} has no `end`. Add it, on a line of its own.", head[0].line)
    return top


def _check_nothing_follows(statements: list[Statement], last: Statement) -> None:
    after = statements[statements.index(last) + 1 :]
    if last[0].text != "function" and after and after[0][0].text != "function":
        raise ScriptError(f"`{last[0].text}` closes nothing, and statements follow it. Remove it.", last[0].line)


@contextmanager
def _blaming(statement: Statement) -> Iterator[None]:
    """Give errors their statement. numpy's errors are those that MATLAB would raise too."""
    failed = f"{quoted(statement)} cannot be worked out:"
    try:
        yield
    except ScriptError as error:
        if error.line is not None:
            raise
        raise ScriptError(f"{failed} {error}", statement[0].line) from None
    except (ValueError, IndexError, TypeError, OverflowError):
        cause = "its sizes, subscripts or arguments do not fit. Correct them."
        raise ScriptError(f"{failed} {cause}", statement[0].line) from None


class _Follower:
    def __init__(self, column_numbers: Mapping[str, Mapping[str, int]]) -> None:
        self._column_numbers = column_numbers
        # Known from the start, as after `define_constants`.
        columns = {name: matrix(number) for names in column_numbers.values() for name, number in names.items()}
        self._workspace = Workspace({**CONSTANTS, **columns})
        self.outcome = Outcome(self._workspace.variables)

    def run(self, body: Sequence[Statement | _Block]) -> bool:
        """False once the file has returned."""
        for step in body:
            if isinstance(step, _Block):
                if not (self._for(step) if step.clauses[0][0][0].text == "for" else self._if(step)):
                    return False
            elif step[0].text == "return":
                return False
            else:
                with _blaming(step):
                    self._statement(step)
        return True

    def _if(self, block: _Block) -> bool:
        for head, body in block.clauses:
            with _blaming(head):
                reader = Expressions(head, self._workspace)
                if not (word := reader.take("if", "elseif", "else")):
                    raise ScriptError(f"only `if` and `for` are followed. {PLAIN_NUMBERS}")
                condition = matrix(1) if word == "else" else numbers(reader.value())
            if condition.size and condition.all():
                return self.run([reader.rest(), *body] if reader.rest() else body)
        return True

    def _for(self, block: _Block) -> bool:
        head = block.clauses[0][0]
        with _blaming(head):
            ((_, body),) = block.clauses
            reader = Expressions(head, self._workspace)
            reader.expect("for")
            name = reader.name()
            reader.expect("=")
            turns = numbers(reader.value())
            reader.expect("")
            self._workspace.spend(1000 * turns.size)
        for turn in turns.T if turns.size else ():
            self._workspace.variables[name] = turn[:, None]
            if not self.run(body):
                return False
        return True

    def _statement(self, statement: Statement) -> None:
        reader, word = Expressions(statement, self._workspace), statement[0].text
        if reader.take("["):
            self._assign_several(reader)
        elif self._toggles(statement):
            pass
        elif _equals(statement):
            self._assign(reader, statement)
        elif word in _ONLY_SHOW or word in self._workspace.variables:
            self.outcome.skipped[statement[0].line] = statement
        elif word != "define_constants" and not (word == "clear" and not self.outcome.row_lines):
            raise ScriptError(
                "it is no assignment, and might change the grid. If it is a remark, start it with %. "
                "Otherwise, write its effect into the tables."
            )

    def _toggles(self, statement: Statement) -> bool:
        """Follow `mpc = toggle_dcline(mpc, 'on')` and its kin. A table counts unless it is turned off."""
        words = [token.text.strip("'\"") for token in statement[:9]]
        match words:
            case [name, "=", function, "(", given, ",", switch, ")"] if function in _TOGGLED_FIELDS:
                case = self._workspace.variables.get(given)
                if isinstance(case, dict) and switch.lower() in ("on", "off"):
                    dropped = _TOGGLED_FIELDS[function] if switch.lower() == "off" else ()
                    self._workspace.variables[name] = {key: case[key] for key in case if key not in dropped}
                    return True
        return False

    def _assign_several(self, reader: Expressions) -> None:
        """`[PQ, PV, ...] = idx_bus`, or `[rows, columns] = size(table)`."""
        names = []
        while not reader.take("]"):
            names.append(reader.take("~") or reader.name())
            reader.take(",")
        reader.expect("=")
        if function := reader.take(*self._column_numbers):
            values = list(self._column_numbers[function].values())
        elif reader.next.text == "size":
            values = numbers(reader.value()).ravel().tolist()
            reader.expect("")
        else:
            raise ScriptError(f"its function is not one that can be read. {PLAIN_NUMBERS}")
        self._workspace.variables.update(zip(names, map(matrix, values[: len(names)]), strict=True))

    def _assign(self, reader: Expressions, statement: Statement) -> None:
        """What cannot be worked out is stored as its error, which stops the reading only if the grid needs it."""
        keys = [reader.name()]
        while reader.take("."):
            keys.append(reader.name())
        path, old = ".".join(keys), _at(self._workspace.variables, keys)
        new: Value
        try:
            with _blaming(statement):
                new = self._new_value(reader, path, old)
        except ScriptError as error:
            if self._workspace.exhausted:
                raise
            new = error
        if old is not None:
            self.outcome.changes[statement[0].line, quoted(statement)] = path
        if len(keys) > _MOST_NESTING:
            raise ScriptError(f"its fields nest over {_MOST_NESTING} deep. Remove it.")
        self._workspace.variables[keys[0]] = self._stored(self._workspace.variables.get(keys[0]), keys[1:], new)

    def _new_value(self, reader: Expressions, path: str, old: Value | None) -> Value:
        whole: Matrix | None = None
        if reader.take("("):
            whole = np.zeros((0, 0)) if old is None else numbers(old)
            subscripts = reader.subscripts(whole)
        reader.expect("=")
        deletes = [token.text for token in reader.rest()[:3]] == ["[", "]"]
        new = reader.value()
        reader.expect("")
        if whole is not None:
            new = without_part(whole, subscripts) if deletes else with_part(whole, subscripts, numbers(new))
            self._workspace.spend(new.size)
        if reader.literal and new is reader.literal[0]:
            self.outcome.row_lines[path] = reader.literal[1]
        elif whole is None or len(whole) != len(numbers(new)):
            self.outcome.row_lines.pop(path, None)
        return new

    def _stored(self, holder: Value | None, keys: list[str], new: Value) -> Value:
        """A copy of the struct with one field set, since another variable may share the old one."""
        if not keys:
            return new
        if isinstance(holder, ScriptError):
            return holder
        fields = holder if isinstance(holder, dict) else {}
        self._workspace.spend(10 * len(fields))
        return {**fields, keys[0]: self._stored(fields.get(keys[0]), keys[1:], new)}


def _at(value: Value | None, keys: list[str]) -> Value | None:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value
