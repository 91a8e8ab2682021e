"""How a call ends when it gives no reply, whichever way it went."""

from urllib.parse import quote

import grpc

_MOST_LETTERS = 2_000
_MOST_ENCODED_BYTES = 6_000
"""Clients begin to drop a reply at 8 KiB of metadata, and a status message travels there, percent-encoded."""
_UNESCAPED = "".join(chr(code) for code in range(0x20, 0x7F) if chr(code) != "%")
_BY_NUMBER = {code.value[0]: code for code in grpc.StatusCode}


class CallFailure(Exception):
    """`error_kind` names the class of the error, if the node is a local run's."""

    def __init__(self, code: grpc.StatusCode, details: str, error_kind: str = "") -> None:
        super().__init__(details)
        self.code, self.details, self.error_kind = code, details, error_kind


def code_of(number: int) -> grpc.StatusCode:
    """The status code with this number on the wire."""
    return _BY_NUMBER.get(number, grpc.StatusCode.UNKNOWN)


def number_of(code: grpc.StatusCode) -> int:
    """A status code's number on the wire."""
    return int(code.value[0])


def percent_encoded(message: str) -> str:
    """A status message as gRPC sends it."""
    return quote(message, safe=_UNESCAPED, errors="replace")


def cut_to_fit(message: str) -> str:
    """As much of the start of a status message as is sure to arrive."""
    # A file's name can hold bytes that are no text, and those cannot be sent.
    message, size = message[:_MOST_LETTERS].encode(errors="replace").decode(), 0
    for place, letter in enumerate(message):
        size += len(percent_encoded(letter))
        if size > _MOST_ENCODED_BYTES:
            return message[:place]
    return message


def printable(text: str) -> str:
    """Another company's words go to this user's terminal and log."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:_MOST_LETTERS])
