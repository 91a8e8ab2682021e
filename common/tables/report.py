"""What a reader has to say besides its result."""

from dataclasses import dataclass, field

from common.errors import InputError


class NotTheTableError(InputError):
    """The content is not the kind of table asked for. In a workbook or a zip, the other parts may still be."""


@dataclass
class Report:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def quoted(text: str, most: int = 60) -> str:
    """A cell or a name for a message: short, on one line, and with nothing that a terminal would act on."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:most])
    return f"'{shown}...'" if len(text) > most else f"'{shown}'"
