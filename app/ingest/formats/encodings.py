"""Detects a text file's encoding, and gives its content as memory-mapped UTF-8."""

import codecs
import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import chardet
import pyarrow as pa

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, buffer_as_array
from nearfar.app.ingest.formats.detect_format import SUPPORTED_FORMATS
from nearfar.app.messages import quoted

_BLOCK_BYTES = 1 << 20
_BOMS = {  # UTF-32's byte-order mark (BOM) starts with UTF-16's, so it goes first.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_FOR_FILES = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}
_WESTERN = "cp1252"
_CODE_PAGES = [
    *(f"cp{number}" for number in (850, 866, 874, 932, 949, *range(1250, 1258))),
    *("big5", "euc-jp", "gb18030", "iso8859-2", "koi8-r", "mac-roman"),
]
# Signs that cp1252 is wrong: four accented letters in a row, or a symbol or accented capital inside a word.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d_][¡-¬®-³µ¶¸¹»-¿ƒ†‡ˆ‰‹›˜™‚„][^\W\d_]|[a-z][À-ÞŠŽŒŸ]")
# A file that was appended to, or joined from several, has byte-order marks at the start of its lines and cells.
_INNER_BOM = re.compile(r'\ufeff(?<=[\r\n\t,;|"]\ufeff)\ufeff*')
_PHRASE = re.compile(rb"(?:[\x80-\xff]++[@-~]?|[A-Za-z ])++")


class Text(NamedTuple):
    """Valid UTF-8. `start` and `end` leave out byte-order marks and end-of-file padding."""

    content: mmap.mmap | bytes
    start: int
    end: int

    def head(self, size: int) -> bytes:
        return self.content[self.start : min(self.start + size, self.end)]

    def blocks(self) -> Iterator[bytes]:
        for start in range(self.start, self.end, _BLOCK_BYTES):
            yield self.content[start : min(start + _BLOCK_BYTES, self.end)]

    def buffer(self) -> pa.Buffer:
        return pa.py_buffer(self.content)[self.start : self.end]

    def line_at(self, offset: int) -> int:
        line_end = b"\n" if b"\n" in self.head(_BLOCK_BYTES) else b"\r"
        return 1 + sum(block.count(line_end) for block in self._replace(start=0, end=offset).blocks())


def read_text(path: Path, encoding: str | None) -> tuple[Text, list[str]]:
    """Returns the text and any warnings. A byte-order mark overrides `encoding`, which overrides detection."""
    raw = mapped(path)
    requested = None if encoding is None else _codec_name(encoding)
    from_bom = next((name for mark, name in _BOMS.items() if raw.content[: len(mark)] == mark), None)
    known, warnings = from_bom or requested, []
    wide = _detect_utf16_or_32(raw.head(4096))
    if known in (None, "utf-16", "utf-32"):
        known = wide or (known and f"{known}-le")
    if known in (None, "utf-8") and _is_utf8(raw):
        text = _transcode(path, raw, "utf-8") if _has_inner_bom(raw) else raw
    elif known:
        text = _transcode(path, raw, known)
    else:
        _refuse_binary(raw)
        known = _guess_code_page(raw)
        text = _transcode(path, raw, known)
        warnings = [f"The file is not UTF-8, so its encoding is a guess: {known}. {_check_hint(text)}"]
    if wide and not (from_bom or requested):
        warnings.append(f"The file has no byte-order mark, so its encoding is a guess: {wide}.")
    if from_bom and requested and from_bom[:5] != requested[:5]:
        warnings.append(f"The file's byte-order mark says {from_bom}, so encoding={requested} was not used.")
    _refuse_binary(text)
    return text, warnings


def mapped(path: Path) -> Text:
    if not path.stat().st_size:
        return Text(b"", 0, 0)
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    start = 0
    while content[start : start + 3] == codecs.BOM_UTF8 and start < 9:
        start += 3
    tail = content[-4096:]
    return Text(content, start, len(content) - len(tail) + len(tail.rstrip(b"\0\x1a")))


def _codec_name(encoding: str) -> str:
    with suppress(LookupError, ValueError):
        name = codecs.lookup(encoding).name
        if name not in _NOT_FOR_FILES and "a".encode(name):
            return name.removesuffix("-sig")
    raise InvalidInputError(
        f"encoding is {quoted(encoding)}, which is not a known text encoding. "
        "Give one such as utf-8, utf-16, cp1252 or shift_jis."
    )


def _detect_utf16_or_32(head: bytes) -> str | None:
    """ASCII characters have zero bytes in UTF-16 and UTF-32, at offsets that identify the encoding."""
    zeros = [head[offset::4].count(0) > len(head) / 16 for offset in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _is_utf8(text: Text) -> bool:
    try:
        buffer_as_array(text.buffer(), TEXT).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _has_inner_bom(text: Text) -> bool:
    first = text.content.find(codecs.BOM_UTF8[:1], text.start, text.end)  # A search for one byte is much faster.
    return first >= 0 and text.content.find(codecs.BOM_UTF8, first, text.end) >= 0


def _refuse_binary(text: Text) -> None:
    head = text.head(4096)
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise InvalidInputError(
            f"The file is not in a format that can be read. Send {SUPPORTED_FORMATS}; if it is text, set encoding."
        )


def _guess_code_page(raw: Text) -> str:
    phrases = list(islice(_non_ascii_phrases(raw), 2000))
    valid_utf8 = sum("\ufffd" not in phrase.decode(errors="replace") for phrase in phrases)
    if valid_utf8 * 2 >= len(phrases):
        return "utf-8"  # Damaged, or joined from two files: a code page would garble all the rest.
    evidence = b"\n".join(phrases)
    guesses = chardet.detect_all(evidence, ignore_threshold=True, include_encodings=_CODE_PAGES)
    scores = {codecs.lookup(name).name: one["confidence"] for one in guesses if (name := one["encoding"])}
    # cp1252 is the most common code page, so its score gets a bonus that shrinks as the sample grows.
    western = evidence.decode(_WESTERN, "replace")
    if "\ufffd" not in western and len(_NOT_WESTERN.findall(western)) <= len(phrases) / 50:
        scores[_WESTERN] = 1.3 * scores.get(_WESTERN, 0) + 0.1 / len(phrases) ** 0.75
    best = max(scores, key=scores.__getitem__, default=_WESTERN)
    return "euc_jp" if scores.get("euc_jp", 0) > scores.get(best, 0) * _odds_against_japanese(best, evidence) else best


def _odds_against_japanese(encoding: str, evidence: bytes) -> float:
    """Japanese, Chinese and Korean EUC share their bytes, and names are too unlike prose for chardet to tell which.

    The first byte of a common character goes up to 0xC8 in Korean, 0xCF in Japanese and 0xD7 in Chinese.
    """
    leads = [character[0] for character in set(re.findall(rb"[\x81-\xfe].", evidence))]
    highest = max(leads, default=0)
    if encoding == "gb18030" and highest <= 0xCF:
        # Chinese is the likelier to begin with, but a fifth of its characters would have gone higher.
        return min(1.0, 2 * 0.8 ** len(leads))
    return 0.25 if encoding == "cp949" and 0xC8 < highest <= 0xCF else 1


def _non_ascii_phrases(raw: Text) -> Iterator[bytes]:
    """The sample for chardet, without the ASCII text that would dominate it. No character is cut in two."""
    for block in raw.blocks():
        if not block.isascii():
            phrases = [phrase for phrase in _PHRASE.findall(block) if not phrase.isascii()]
            yield from phrases[1:-1] if len(phrases) > 2 and raw.end > _BLOCK_BYTES else phrases


def _transcode(path: Path, raw: Text, encoding: str) -> Text:
    target = path.with_name(f"{path.name}.utf8")
    decoder = codecs.getincrementaldecoder(encoding)()
    line, previous = 1, "\n"
    try:
        with target.open("wb") as output:
            for block in raw._replace(end=len(raw.content)).blocks():
                decoded = decoder.decode(block)
                line += decoded.count("\n")
                output.write(_INNER_BOM.sub("", previous + decoded)[1:].encode())
                previous = decoded.rstrip("\ufeff")[-1:] or previous
            output.write(decoder.decode(b"", final=True).encode())
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise InvalidInputError(
            f"Line {line} of the file is not valid {encoding}. Set encoding to the file's encoding, such as "
            "cp1252; if the file mixes encodings, save it again as UTF-8."
        ) from None
    return mapped(target)


def _check_hint(text: Text) -> str:
    word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text.head(1 << 16).decode(errors="ignore"))
    return f"If text such as {quoted(word[0])} looks wrong, set encoding." if word else "Set encoding to be sure."
