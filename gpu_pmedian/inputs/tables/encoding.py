"""Which encoding a text file has."""

from __future__ import annotations

import codecs
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "big5", "cp949"]
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")


@dataclass(frozen=True)
class Text:
    """A text file that has been checked from end to end."""

    path: Path
    encoding: str
    warnings: tuple[str, ...] = ()

    def open(self) -> IO[str]:
        """Open it with line ends as they are."""
        encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        return io.TextIOWrapper(limits.open_unpacked(self.path), encoding, errors="replace", newline="")


def survey(path: Path, limit: int, long_lines: bool = False) -> Text:
    """Pass over the file once, to enforce the limits and to see whether all of it is UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    marked, foreign, line = None, b"", 0
    for number, chunk in enumerate(limits.chunks(path, limit)):
        marked = wide_encoding(chunk) if number == 0 else marked
        if not marked and b"\0" in chunk:
            raise InputError(f"{path} is not a text file, or is damaged; save it as CSV, xlsx or Parquet.")
        if not marked and not foreign:
            try:
                decoder.decode(chunk)
            except UnicodeDecodeError:
                foreign = chunk
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        line = line + len(chunk) if end < 0 else len(chunk) - end
        limits.check_count(line, limit if long_lines else limits.LINE_BYTES, "or more bytes in one line", path)
    foreign = foreign or decoder.getstate()[0]
    if not foreign:
        return Text(path, marked or "utf-8")
    encoding = guess_encoding(foreign)
    warning = f"{path} is not clean UTF-8, and was read as {encoding}. If names look wrong, save it as UTF-8."
    return Text(path, encoding, (warning,))


def wide_encoding(start: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 that a byte-order mark, or every second byte being zero, gives away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def guess_encoding(chunk: bytes) -> str:
    """Guess from the words that are not ASCII. Accents stand among plain letters; other scripts come in runs."""
    words = [word for word in re.split(rb"[\x00-\x2f;]+", chunk) if not word.isascii()][:2000]
    sample = b" ".join(words)
    attempt = sample.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", attempt)) > 2 * attempt.count("\ufffd"):
        return "utf-8"  # with a stray byte
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 2 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        if best is not None:
            return best.encoding
    return min(_LATIN, key=lambda encoding: _oddities(sample.decode(encoding, "replace")))


def _oddities(text: str) -> int:
    """Count what a wrong code page makes of accents: symbols, and capitals inside words."""
    symbols = sum(not (letter.isascii() or letter.isalpha() or letter in "\xa0\u2019\u2013°€") for letter in text)
    return symbols + sum(letter.isupper() for letter in re.findall(r"(?<=[a-z])[^\x00-\x7f]", text))
