"""What a reader has to say besides its result."""

from dataclasses import dataclass, field

from fleetbid_common.errors import InputError


class NotTheTableError(InputError):
    """The content is not the kind of table asked for. In a workbook or a zip, the other parts may still be."""


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
