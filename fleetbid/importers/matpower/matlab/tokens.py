"""MATLAB text, cut into statements and tokens."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_MOST_TOKENS = 2_000_000
_MOST_NESTING = 20
_CLOSERS = {"(": ")", "[": "]", "{": "}"}

_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\v]+)
      | (?P<comment>[%\#].*)
      | (?P<continuation>\.\.\..*\n?(?:[ \t]*+[%\#].*\n)*+)
      | (?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w))
      | (?P<name>[A-Za-z]\w*)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||\w+|.|\n)""",
    re.VERBOSE | re.ASCII,
)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+" """, re.VERBOSE)
_PLAIN_ROW = re.compile(r"([-+0-9.eEInfNai \t,]++)(?=[;\n%\]])(?:[ \t]*+(?:[;\n]|%.*))*+")
_EMPTY_CELL = re.compile(r"(?:^|,)[ \t]*+,")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)


class ScriptError(Exception):
    """Text that cannot be read. The message is a cause and a remedy, and `line` is its place where that is known."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Token(NamedTuple):
    kind: str
    """number, name, text or symbol; or rows, for a table's rows of plain numbers, whose text is that of the first."""
    text: str
    line: int
    after_space: bool = False
    rows: Sequence[tuple[float, ...]] = ()
    row_lines: Sequence[int] = ()


Statement = list[Token]


def statements_of(text: str) -> list[Statement]:
    statements: list[Statement] = [[]]
    opened: list[Token] = []
    for count, token in enumerate(_tokens(_without_block_comments(text), opened)):
        if count > _MOST_TOKENS:
            raise ScriptError("the file is longer than any grid within the limits. Reduce the grid.", token.line)
        if opened or token.text not in (";", ",", "\n"):
            statements[-1].append(token)
        elif statements[-1]:
            statements.append([])
        _track_brackets(token, opened)
    if opened:
        raise _never_closed(opened[-1])
    return [statement for statement in statements if statement]


def quoted(statement: Statement) -> str:
    """The statement's start, on one line, for a message."""
    text = "".join(" " * token.after_space + token.text for token in statement[:80])
    text = "".join(letter if letter.isprintable() else "?" for letter in " ".join(text.split())[:101])
    return f"`{text}`" if len(text) <= 100 else f"`{text[:96]} ...`"


def _without_block_comments(text: str) -> str:
    """Blank what lies between %{ and %}, each alone on its line. They nest, and line numbers stay."""
    parts: list[str] = []
    depth = position = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                parts.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth > 0 and (depth := depth - 1) == 0:
            parts.append("%\n" * text.count("\n", position, mark.end()) + "%")
            position = mark.end()
    if depth:
        raise ScriptError("the comment that %{ opens never ends. Close it with %}.", text.count("\n", 0, position) + 1)
    return "".join([*parts, text[position:]])


def _tokens(text: str, opened: list[Token]) -> Iterator[Token]:
    """`opened` is the caller's stack of open brackets, which decides what a quote or a line of numbers is."""
    position, line, after_space = 0, 1, False
    last = Token("symbol", "\n", 0)
    while match := _TOKEN.match(text, position):
        kind, found = str(match.lastgroup), match[0]
        bracket = opened[-1].text if opened else ""
        if bracket == "[" and last.text in ("[", ";", "\n") and (rows := _plain_rows(text, position, line)):
            last, position = rows
            line, after_space = last.row_lines[-1], False
            yield last
            continue
        if found == '"' or (found == "'" and not _is_transpose(last, after_space and bracket in ("[", "{"))):
            if not (match := _TEXT.match(text, position)):
                raise ScriptError(f"a text that starts with {found} does not end on its line. Close it.", line)
            kind, found = "text", match[0]
        if kind in ("space", "comment", "continuation"):
            after_space = True
        else:
            yield (last := Token(kind, found, line, after_space))
            after_space = False
        position += len(found)
        line += found.count("\n")


def _plain_rows(text: str, position: int, line: int) -> tuple[Token, int] | None:
    """Equally wide rows of plain numbers, and where they end. Read so, a table is many times faster than by token."""
    rows: list[tuple[float, ...]] = []
    lines: list[int] = []
    first, end = "", position
    while (match := _PLAIN_ROW.match(text, position)) and (numbers := _numbers_of(match[1])):
        # Commas are checked in a token's own text, so a row that has some starts a new one.
        if rows and (len(numbers) != len(rows[0]) or "," in match[1]):
            break
        rows.append(numbers)
        lines.append(line)
        first, end, position = first or match[1], match.end(1), match.end()
        line += match[0].count("\n")
    return (Token("rows", first, lines[0], rows=rows, row_lines=lines), end) if rows else None


def _numbers_of(row: str) -> tuple[float, ...]:
    """None at all, unless every cell is a plain number."""
    if "," in row and _EMPTY_CELL.search(row):
        return ()
    try:
        return tuple(map(float, row.replace(",", " ").split()))
    except ValueError:
        return ()


def _is_transpose(last: Token, starts_a_cell: bool) -> bool:
    return not starts_a_cell and (last.kind in ("number", "name") or last.text in (")", "]", "}", "'", ".'"))


def _track_brackets(token: Token, opened: list[Token]) -> None:
    if token.text in _CLOSERS:
        opened.append(token)
        if len(opened) > _MOST_NESTING:
            raise ScriptError(f"brackets nest over {_MOST_NESTING} deep. Close those that are open.", token.line)
    elif token.text in (")", "]", "}"):
        if not opened:
            raise ScriptError(f"'{token.text}' closes no bracket. Remove it, or restore its opening.", token.line)
        if _CLOSERS[opened[-1].text] != token.text:
            raise _never_closed(opened[-1])
        opened.pop()
    elif token.text == "=" and opened and opened[-1].text != "(":
        raise _never_closed(opened[-1])


def _never_closed(bracket: Token) -> ScriptError:
    closer = _CLOSERS[bracket.text]
    return ScriptError(
        f"'{bracket.text}' is never closed. Add the '{closer}', or copy the file again if it was cut short.",
        bracket.line,
    )
