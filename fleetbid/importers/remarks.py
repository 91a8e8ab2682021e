"""What a reader has to say besides its result."""

from dataclasses import dataclass, field

from fleetbid_common.errors import InputError


class NotTheTableError(InputError):
    """The content is not the kind of table asked for. In a workbook or a zip, the other parts may still be."""


@dataclass
class Remarks:
    """Notes say what was understood. Warnings say what is in doubt or was left out, and are shown last."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _routine: dict[str, tuple[int, list[str]]] = field(default_factory=dict, init=False, repr=False)
    """By file: the place of its routine note, and the clauses of that."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def routine(self, source: str, clause: str) -> None:
        """Something that is said of most files. All such clauses of one file make one note."""
        if source not in self._routine:
            self._routine[source] = (len(self.notes), [])
            self.notes.append("")
        place, clauses = self._routine[source]
        if clause not in clauses:
            clauses.append(clause)
        self.notes[place] = f"{source}: {'; '.join(clauses)}."

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
