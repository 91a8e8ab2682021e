"""Folding the routine notes of a scenario's files, so that a warning is not lost among them."""

from collections.abc import Sequence

from fleetbid_common.errors import counted, some

MOST_FILES = 8
NO_FILE = "Not from a file"


def by_file(notes: Sequence[str], *, every_file: bool = False) -> dict[str, list[str]]:
    """Sentences, by the name of their file. Files with the same notes share an entry, and past a few are counted."""
    sentences: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        file, sentence = note.split(": ", 1) if ": " in note else (NO_FILE, note)
        sentences.setdefault(file, []).append(sentence[:1].upper() + sentence[1:])
    of_no_file = {NO_FILE: sentences.pop(NO_FILE)} if NO_FILE in sentences else {}
    if every_file:
        return sentences | of_no_file
    alike: dict[tuple[str, ...], list[str]] = {}
    for file, own in sentences.items():
        alike.setdefault(tuple(own), []).append(file)
    groups = list(alike.items())
    folded = {some(files, 3): list(own) for own, files in groups[:MOST_FILES]}
    others = [file for _, files in groups[MOST_FILES:] for file in files]
    if others:
        folded[some(others, 3)] = [
            f"Read too. `fleetbid check --all-notes` says how, for {counted(len(others), 'file')}."
        ]
    return folded | of_no_file
