"""Turn bytes into lines, whatever the encoding and the line ends."""

import codecs
import gzip
import re
from contextlib import suppress
from pathlib import Path

from lrao_pl.recordings.column import decoding

_MAX_LINE = 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp850", "cp437", "mac_roman", "cp932", "gbk", "cp949", "big5")
_COMMENT = re.compile(r"\s*(?:#(?![A-Za-z/0]+[!?]|N/?[AV]\b)|%|//)")


def marked_encoding(start: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark, or the zero bytes of UTF-16, reveal."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) * 4 > len(start[:400]) and min(even, odd) * 4 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def split_lines(text: str) -> list[str]:
    """Split at LF, CR, CR LF, and the CR CR LF that Windows makes of a doubled conversion."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def is_comment(line: str) -> bool:
    """Whether a line starts with #, % or //, and is no spreadsheet error such as #N/A."""
    return _COMMENT.match(line) is not None


def read_lines(path: Path) -> list[str]:
    """The lines of a text file, which may be in gzip. The last is empty if the file ends with a line end."""
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        with decoding("a gzip file"):
            raw = gzip.decompress(raw)
    encoding = marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"damaged {error.encoding} text at byte {error.start}") from error
        text = _legacy(raw)
    # Loggers pad their files with zero bytes, and DOS ended them with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = len(split_lines(text[: text.index("\0")]))
        raise ValueError(f"line {line} holds binary data: the file is damaged or is not text")
    lines = split_lines(text)
    if max(map(len, lines)) > _MAX_LINE:
        line = next(number for number, line in enumerate(lines, 1) if len(line) > _MAX_LINE)
        raise ValueError(f"line {line} is longer than the limit of {_MAX_LINE:,} characters")
    return lines


def misread_forms(name: str) -> set[str]:
    """How `name` comes out of `read_lines` if the file is in a code page other than Windows-1252.

    No file says which page it is in. Numbers are the same in all, so only names need this.
    """
    forms = set()
    for page in _CODE_PAGES:
        for spelling in (name, name.lower(), name.upper(), name.capitalize(), name.title()):
            with suppress(UnicodeEncodeError):
                forms.add(_legacy(spelling.encode(page)).strip())
    return forms


def _legacy(raw: bytes) -> str:
    return raw.decode("cp1252", errors="replace")
