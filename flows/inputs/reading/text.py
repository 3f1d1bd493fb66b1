"""From bytes to text.

A byte-order mark or valid UTF-8 settles the encoding. Western European text is taken as cp1252, with a warning.
Other code pages cannot be told apart reliably, so they are asked for, but only if a cell that is used needs it.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TextIO

from flows.inputs.reading.account import Account, quoted
from flows.inputs.reading.limits import MOST_BYTES

Opener = Callable[[], IO[bytes]]

UNDECODED = "\ufffd"
BLOCK_BYTES = 1 << 22
SAMPLE_WORDS = 2_000
MARKS = {  # UTF-32 first, since its mark starts with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_ACCENTED = "[À-ÖØ-öø-ÿŒœŠšŽž]"
_SIGN = "[\xa0–—‘’“”„«»°ºª€£§©®µ²³±·×…´]"
# Accents come singly or in pairs among plain letters. Other scripts, read as cp1252, give runs of them.
_WESTERN = re.compile(f"(?!.*{_ACCENTED}{{3}})(?!£.)(?=.*[A-Za-z]|.$)(?:[A-Za-z\xa0’–´]|{_ACCENTED})+|{_SIGN}[A-Za-z]*")


@dataclass(frozen=True)
class Text:
    """size : in bytes, unpacked."""

    opener: Opener
    encoding: str
    size: int

    def open(self) -> TextIO:
        """With every kind of line end as a line feed, and without a byte-order mark."""
        return io.TextIOWrapper(self.opener(), "utf-8-sig" if self.encoding == "utf-8" else self.encoding, "replace")


def read_text(path: Path) -> str:
    """A small file, such as the settings."""
    account = Account(str(path))
    try:
        with find_encoding(lambda: path.open("rb"), None, account).open() as stream:
            text = stream.read()
    except OSError as error:
        raise account.error(f"cannot be opened: {error.strerror}.") from None
    if account.encoding_advice and UNDECODED in text:
        line = text.count("\n", 0, text.index(UNDECODED)) + 1
        raise account.error("the text is in an unknown encoding. Save the file as UTF-8.", line)
    return text


def find_encoding(opener: Opener, declared: str | None, account: Account) -> Text:
    """Looks at every byte, since the first accent may come on the last line."""
    with opener() as stream:
        start = stream.read(1024)
    marked = next((name for mark, name in MARKS.items() if start.startswith(mark)), None)
    encoding = marked or (_known(declared, account) if declared else _unmarked(start, account))
    how = "by its byte-order mark" if marked else "as set" if declared else "detected"
    size, failing = _scan(opener, encoding, account)
    if declared and not marked and not encoding.startswith("utf") and _is_utf8(opener):
        encoding, how, failing = "utf-8", f"detected, though {declared} is set", _scan(opener, "utf-8", account)[1]
    if failing and (marked or declared or encoding != "utf-8"):
        account.encoding_advice = f"It is not valid {encoding}. Correct the cell, or the encoding setting."
    elif failing:
        encoding, how = _code_page(opener, account)
    account.understood["encoding"] = f"{encoding} ({how})"
    return Text(opener, encoding, size)


def _known(declared: str, account: Account) -> str:
    try:
        b"\n\n\n\n".decode(declared, "replace")
    except (LookupError, ValueError):
        raise account.error(f"the encoding {quoted(declared)} is unknown. Give one such as cp1252 or gbk.") from None
    return codecs.lookup(declared).name


def _unmarked(start: bytes, account: Account) -> str:
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 > low.count(0) * 4:
            return name
    if len(_CONTROL.findall(start)) > max(len(start) / 20, 2):
        raise account.error("this is not a table in a known format. Save it as CSV, Excel, Parquet or JSON lines.")
    return "utf-8"


def _blocks(opener: Opener) -> Iterator[bytes]:
    with opener() as stream:
        while block := stream.read(BLOCK_BYTES):
            yield block


def _scan(opener: Opener, encoding: str, account: Account) -> tuple[int, bool]:
    """The size, and whether any bytes are invalid in this encoding."""
    decoder, size, failing = codecs.getincrementaldecoder(encoding)(), 0, False
    for block in _blocks(opener):
        size += len(block)
        if size > MOST_BYTES:
            raise account.error(f"it holds over {MOST_BYTES // 10**9} GB, which is the limit. Split it by period.")
        failing = failing or not _decodes(decoder.decode, block)
    return size, failing or not _decodes(lambda rest: decoder.decode(rest, final=True), b"")


def _decodes(decode: Callable[[bytes], str], data: bytes) -> bool:
    try:
        decode(data)
    except UnicodeError:
        return False
    return True


def _is_utf8(opener: Opener) -> bool:
    """Other text is hardly ever valid UTF-8 by chance, so this outranks a setting that was meant for another file."""
    words = _foreign_words(opener)
    return bool(words) and all(_decodes(bytes.decode, word) for word in words)


def _code_page(opener: Opener, account: Account) -> tuple[str, str]:
    words = _foreign_words(opener)
    western = [word.decode("cp1252", "replace") for word in words]
    if any(_decodes(bytes.decode, word) and re.search(b"[A-Za-z]{2}", word) for word in words):
        account.encoding_advice = "The file mixes UTF-8 with another encoding. Type the cell again and save as UTF-8."
    elif all(map(_WESTERN.fullmatch, western)):
        letters = quoted("".join(sorted({letter for word in western for letter in word if not letter.isascii()})))
        found = f"The text is not UTF-8. It was read as cp1252 (Western European), with the letters {letters}."
        account.note("encoding", f"{found} If they are wrong, set {account.spelled(encoding='NAME')}.")
        return "cp1252", "assumed"
    else:
        account.encoding_advice = (
            f"The file is not UTF-8. Name its encoding, perhaps {account.spelled(encoding=_suggestion(words))}."
        )
    return "utf-8", "with some bytes of another encoding"


def _foreign_words(opener: Opener) -> list[bytes]:
    words: set[bytes] = set()
    for block in _blocks(opener):
        if not block.isascii():
            lines = (line for line in block.splitlines() if not line.isascii())
            words.update(word for line in lines for word in _WORD.findall(line) if not word.isascii())
        if len(words) > SAMPLE_WORDS or (words and len(block) == BLOCK_BYTES):
            break
    return sorted(words)[:SAMPLE_WORDS]


def _suggestion(words: list[bytes]) -> str:
    from charset_normalizer import from_bytes

    usual = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "cp949", "gbk", "big5"]
    best = from_bytes(b" ".join(words), cp_isolation=usual).best()
    return best.encoding if best else "cp1250"
