"""From bytes in any usual encoding to UTF-8 with Unix line ends."""

import codecs
import re
from itertools import islice

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.tables.options import flag
from fleetbid_common.errors import InputError

_BY_MARK = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "cp932", "gb18030"]
_WESTERN_LETTERS = frozenset("àáâãäåæçèéêëìíîïñòóôõöøùúûüßÀÁÂÄÅÆÇÈÉÊÍÎÑÓÔÖØÚÜ€£¢°µ²–—‘’“”\u00a0")


def as_utf8(name: str, content: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    if encoding or not content.isascii() or b"\0" in content[:200]:
        content = _decoded(name, content, encoding, remarks).lstrip("\ufeff").encode(errors="replace")
    # DOS programs end a file with Ctrl-Z, and some exporters pad it with zeros.
    content = content.rstrip(b"\0\x1a")
    # Looking for a byte is many times quicker than counting or replacing it.
    zeros = content.count(b"\0") if b"\0" in content else 0
    if zeros * 50 > len(content) or b"\0" in content[:20] or content.startswith(b"%PDF"):
        raise NotTheTableError(f"{name}: is not text. Give a CSV, JSON, Excel, zip or gzip file.")
    if zeros:
        content = content.replace(b"\0", b"")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _decoded(name: str, content: bytes, encoding: str | None, remarks: Remarks) -> str:
    stated = next((known for mark, known in _BY_MARK if content.startswith(mark)), encoding) or _unmarked_utf16(content)
    try:
        return content.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Use a name like cp1252 for {flag('encoding')}.") from None
    except ValueError:
        if stated in (None, "utf-8") and (mended := _with_stray_bytes(content, marked=bool(stated))) is not None:
            remarks.warn(f"{name}: is UTF-8 but for some bytes, which were read as cp1252.")
            return mended
        if stated:
            raise InputError(
                f"{name}: is not valid {stated}. Save it again as UTF-8, or name its encoding with {flag('encoding')}."
            ) from None
    guess = _code_page(content)
    if b"\0" not in content:
        remarks.warn(f"{name}: is not UTF-8, and was read as {guess}. If names look wrong, use {flag('encoding')}.")
    return content.decode(guess, errors="replace")


def _with_stray_bytes(content: bytes, *, marked: bool) -> str | None:
    """UTF-8 into which something was pasted from a legacy file. None if it is not mostly UTF-8."""
    text = content.decode(errors="surrogateescape")
    strays = len(content) - len(text.encode(errors="ignore"))
    if not marked and 4 * strays > len(text) - len(text.encode("ascii", errors="ignore")):
        return None
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _unmarked_utf16(content: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every other byte."""
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if abs(even - odd) > min(len(content), 200) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    sample = b"\n".join(islice((line[:2000] for line in content.splitlines() if not line.isascii()), 200))
    western = sample.decode("cp1252", errors="replace")
    # A table has too little prose for statistics to tell code pages apart, so the commonest goes first.
    if all(c.isascii() or c in _WESTERN_LETTERS for c in western) and not re.search(r"[^\x00-\x7f]{4}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
