"""Reading the tables of a MATPOWER case file."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fleetbid.importers.matpower.matlab.expressions import Value, numbers
from fleetbid.importers.matpower.matlab.matrices import matrix
from fleetbid.importers.matpower.matlab.script import Outcome, follow
from fleetbid.importers.matpower.matlab.tokens import ScriptError, quoted
from fleetbid.importers.matpower.tables import CaseTable, CaseTables, refuse
from fleetbid.importers.remarks import Remarks
from fleetbid_common.errors import InputError, did_you_mean, some

MAX_FILE_BYTES = 50_000_000

_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_NEEDED = ("baseMVA", *_FEWEST_COLUMNS)
_OPTIONAL_COLUMNS = {"dcline": 17, "dclinecost": 4, "if.map": 2, "if.lims": 3}
_OPTIONAL = ("dcline", "dclinecost", "if")
_LABELS = ("version", "areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel")
"""Fields that no optimal power flow reads, so that leaving them out is no news."""
_WHAT_IS_LOST = {"reserves": "no reserves are held here"}
_UNIT_CONVERSION = re.compile(r"`\w+\.(bus\(:,\[PD,?QD]\)|branch\(:,\[BR_R,?BR_X]\))=\w+\.\1/(1e3|\(Vbase\^2/Sbase\))`")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*+m")
_OTHER_FORMATS = {b"MATLAB ": "a binary .mat file", b"PK\x03\x04": "a zip or a workbook", b"\x1f\x8b": "a gzip file"}


def _numbered(*runs: tuple[int, str]) -> dict[str, int]:
    return {name: number for first, names in runs for number, name in enumerate(names.split(), first)}


_COLUMN_NUMBERS = {
    "idx_bus": _numbered(
        (1, "PQ PV REF NONE"),
        (1, "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    ),
    "idx_brch": _numbered(
        (1, "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
        (14, "PF QF PT QT MU_SF MU_ST"),
        (12, "ANGMIN ANGMAX"),
        (20, "MU_ANGMIN MU_ANGMAX"),
    ),
    "idx_gen": _numbered(
        (1, "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
        (22, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"),
        (11, "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"),
    ),
    "idx_cost": _numbered((1, "PW_LINEAR POLYNOMIAL"), (1, "MODEL STARTUP SHUTDOWN NCOST COST")),
}
"""What MATPOWER's functions of these names return, in their order, which is not always the columns' order."""


def read_tables(path: Path, remarks: Remarks) -> CaseTables:
    source = str(path)
    try:
        outcome = follow(_text_of(path), _COLUMN_NUMBERS)
        prefix, fields = _case_fields(outcome)
        refuse(_missing_or_unread(source, fields))
        if not prefix or _is_version_1(fields):
            # There, the columns after the status hold results, not angle limits.
            fields = {**fields, "branch": numbers(fields["branch"])[:, :11]}
        tables = {
            name: _table(source, name, fields[name], outcome.row_lines.get(prefix + name)) for name in _NEEDED[1:]
        }
        optional = {
            name: _table(source, name, value, outcome.row_lines.get(prefix + name))
            for name, value in _optional_fields(fields)
        }
        base_mva = _base_mva(fields["baseMVA"])
    except ScriptError as error:
        raise InputError(_located(source, error)) from None
    _name_statements(source, outcome, prefix, remarks)
    if prefix:
        _name_ignored_fields(source, fields, remarks)
    return CaseTables(source, base_mva, **tables, optional=optional)


def _optional_fields(fields: dict[str, Value]) -> Iterator[tuple[str, Value]]:
    for name in _OPTIONAL_COLUMNS:
        outer, _, inner = name.partition(".")
        value = fields.get(outer)
        if inner and isinstance(value, dict):
            value = value.get(inner)
        if isinstance(value, ScriptError):
            raise value
        if value is not None and not _is_empty(value):
            yield name, value


def _located(source: str, error: ScriptError, subject: str = "") -> str:
    return f"{source}{'' if error.line is None else f', line {error.line}'}: {subject}{error}"


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be read ({cause}). Give the path of a MATPOWER .m file.") from None
    if len(data) > MAX_FILE_BYTES:
        raise ScriptError(f"the file is over the limit of {MAX_FILE_BYTES // 10**6} MB. Reduce the grid.")
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ScriptError(f"this is {kind}. Give the .m text file: unpack it, or write it with savecase.")
    text = _decoded(data).rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ScriptError("there is a zero byte, so this is not a text file. Give a MATPOWER .m file.", line)
    if "=" not in text:
        raise ScriptError("this is no MATPOWER case: it assigns no tables. Give a .m file as savecase writes it.")
    # What a trip through a web page or a word processor makes of spaces and minus signs.
    text = re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u3000]", " ", text)).replace("−", "-")
    return _TERMINAL_COLOUR.sub("", text)


def _decoded(data: bytes) -> str:
    """A code page needs no guess: all that counts is ASCII, and other letters stand only in comments and names."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    even_zeros, odd_zeros = data[:2000:2].count(0), data[1:2000:2].count(0)
    if 8 * (even_zeros + odd_zeros) > len(data[:2000]):
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _case_fields(outcome: Outcome) -> tuple[str, dict[str, Value]]:
    """The case's struct, and its name with a dot. Version 1 has no struct, but a variable a table."""
    name = outcome.outputs[0] if len(outcome.outputs) == 1 else "mpc"
    case = outcome.variables.get(name)
    if isinstance(case, ScriptError):
        raise case
    if isinstance(case, dict):
        return f"{name}.", case
    if "bus" in outcome.variables:
        return "", {name: outcome.variables[name] for name in _NEEDED if name in outcome.variables}
    raise ScriptError(f"there is no {name}.bus, so this is no MATPOWER case. Give a .m file as savecase writes it.")


def _missing_or_unread(source: str, fields: dict[str, Value]) -> list[str]:
    problems = []
    for name in _NEEDED:
        if isinstance(value := fields.get(name), ScriptError):
            problems.append(_located(source, value, f"in mpc.{name}, "))
        elif value is None:
            cause = ", and prices need the generators' costs" if name == "gencost" else ""
            hint = did_you_mean(name, set(fields) - {*_NEEDED, *_LABELS}).replace(
                "Did you mean", "Is it the one called"
            )
            problems.append(f"{source}: there is no mpc.{name}{cause}. Add it, or take it out of its comment.{hint}")
    return problems


def _is_version_1(fields: dict[str, Value]) -> bool:
    if (version := fields.get("version")) is None:
        return numbers(fields["gen"]).shape[1] < 21 and numbers(fields["branch"]).shape[1] in (15, 17)
    return version == "1" if isinstance(version, str) else np.array_equal(numbers(version), [[1]])


def _base_mva(value: Value) -> float:
    if not (isinstance(value, np.ndarray) and value.size == 1 and 1e-6 <= value.item() <= 1e6):
        raise ScriptError("mpc.baseMVA is not one number between 0.000001 and 1,000,000. Give it: most cases have 100.")
    return float(value.item())


def _table(source: str, name: str, value: Value, lines: list[int] | None) -> CaseTable:
    if not isinstance(value, np.ndarray):
        raise ScriptError(f"mpc.{name} is not a table of numbers. Put its rows between [ and ].")
    fewest = (_FEWEST_COLUMNS | _OPTIONAL_COLUMNS)[name]
    values = matrix(value) if value.size else np.zeros((0, fewest))
    table = CaseTable(source, name, values, np.array(lines) if lines and len(lines) == len(values) else None)
    if values.shape[1] < fewest:
        raise InputError(f"{table.place(0)} has {values.shape[1]} columns. Give at least MATPOWER's first {fewest}.")
    return table


def _name_statements(source: str, outcome: Outcome, prefix: str, remarks: Remarks) -> None:
    watched = {prefix.rstrip("."), *(prefix + name for name in (*_NEEDED, *_OPTIONAL_COLUMNS))}
    for (line, text), path in outcome.changes.items():
        if _UNIT_CONVERSION.fullmatch(text.replace(" ", "")):
            remarks.notes.append(f"Line {line} converts units, and is applied: {text}.")
        elif path in watched:
            remarks.warnings.append(f"{source}, line {line}: {text} changes the data, and is applied.")
    for line, statement in outcome.skipped.items():
        remarks.warnings.append(f"{source}, line {line}: {quoted(statement)} changes no data, and is ignored.")


def _is_empty(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.size == 0


def _name_ignored_fields(source: str, fields: dict[str, Value], remarks: Remarks) -> None:
    unused = [name for name, value in fields.items() if name not in (*_NEEDED, *_OPTIONAL) and not _is_empty(value)]
    if labels := [f"mpc.{name}" for name in unused if name in _LABELS[1:]]:
        remarks.notes.append(f"Only labels, and not needed: {some(labels, len(_LABELS))}.")
    for name in unused:
        if name not in _LABELS:
            lost = _WHAT_IS_LOST.get(name, "it has no part in a DC optimal power flow here")
            remarks.warnings.append(f"{source}: mpc.{name} is ignored: {lost}.")
