"""Walks a JSON text through a sliding window, so that a large file is never in memory as objects."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import orjson

from nearfar.app.errors import InvalidInputError, TooLargeError
from nearfar.app.ingest.options import LARGEST_VALUE

WINDOW = 1 << 18
_GATHERED_ITEMS, _GATHERED_CHARACTERS = 256, 4 << 20
_SPACE = re.compile(r"[ \t\r\n\x1e\ufeff]*")  # GeoJSON sequences put \x1e before each record.
_DIGITS_AS_ZEROS = bytes.maketrans(b"0123456789[:,\t\r\n", b"0000000000      ")
_LONG_INTEGER = b" " + b"0" * 19
_ROWS = re.compile(r"\[\s*+(?:null\s*+,\s*+)*+[\[{]")


class JsonStream:
    """Unless `strict`, it takes trailing commas, and control characters in strings."""

    subject = "upload"
    largest_value = LARGEST_VALUE
    advice = "Send the points as an array of records, or as one record to a line."

    def __init__(self, blocks: Iterable[bytes], *, strict: bool = False) -> None:
        self._strict = strict
        self._blocks = codecs.iterdecode(blocks, "utf-8")
        # Unlike orjson, this keeps long integers exact and takes the NaN that Python and R write.
        self._decode = json.JSONDecoder(strict=strict).raw_decode
        self._window, self._at = "", 0
        self._lines_passed = self._characters_passed = 0

    @property
    def position(self) -> int:
        return self._characters_passed + self._at

    def peek(self) -> str:
        """The next character that is not white space, or "" at the end."""
        while True:
            if found := _SPACE.match(self._window, self._at):
                self._at = found.end()
            if self._at < len(self._window) or not self._read_more():
                return self._window[self._at : self._at + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self._at += found
        return found

    def holds_rows(self) -> bool:
        """Whether the array that comes next starts with an object or an array."""
        self._top_up()
        return bool(_ROWS.match(self._window, self._at))

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decode(self._window, self._at)
                # A number at the window's edge may go on.
                if len(self._window) - end > 2 or not self._read_more():
                    self._at = end
                    return value
            except json.JSONDecodeError as error:
                may_be_cut = error.pos > len(self._window) - 16 or error.msg.startswith("Unterminated")
                if not (may_be_cut and self._read_more()):
                    self._at = error.pos
                    self.fail(error.msg.removesuffix(" starting at").removesuffix(" at"))
            except RecursionError:
                self.fail("Nested too deeply")
            except ValueError:
                self.fail("A number has too many digits")

    def value_in_view(self) -> Any:
        """The array or object that comes next. If it does not end within the window, None, and it stays unread."""
        self._top_up()
        try:
            value, self._at = self._decode(self._window, self._at)
        except (ValueError, RecursionError):
            return None
        return value

    def expect_end(self) -> None:
        if self.peek():
            self.fail("More follows the object")

    def keys(self) -> Iterator[str]:
        """Enters an object. The caller reads each key's value before it asks for the next key."""
        self._expect("{")
        while not self.take("}"):
            if self.peek() != '"':
                self.fail("Expecting a name in double quotes")
            key = self.value()
            self._expect(":")
            yield key
            if self.peek() != "}":
                self._expect(",")
                self._check_comma()

    def items(self) -> Iterator[list[Any]]:
        """Enters an array, and gives its items in batches."""
        self._expect("[")
        while not self.take("]"):
            batch, start = self._run_of_items(), self.position
            if batch:
                self._check_comma()
            size = 0 if batch else WINDOW
            while self.position - start < size and self.peek() != "]":
                batch.append(self.value())
                if self.peek() != "]":
                    self._expect(",")
                    self._check_comma()
            yield batch

    def sequence(self) -> Iterator[list[Any]]:
        """The rest of the text as one value after another, in batches."""
        while self.peek():
            batch, start = self._run_of_lines(), self.position
            size = 0 if batch else WINDOW
            while self.position - start < size and self.peek():
                batch.append(self.value())
                self.take(",")
            yield batch

    def gathered(self, batches: Iterator[list[Any]]) -> Iterator[list[Any]]:
        """Joins this stream's batches of few, wide records, for a reader that pays for each column of each batch."""
        batch, start = [], self.position
        for items in batches:
            batch += items
            if len(batch) >= _GATHERED_ITEMS or self.position - start >= _GATHERED_CHARACTERS:
                yield batch
                batch, start = [], self.position
        if batch:
            yield batch

    def fail(self, reason: str) -> NoReturn:
        line = 1 + self._lines_passed + self._window.count("\n", 0, self._at)
        raise InvalidInputError(
            f"The {self.subject} is not valid JSON. {reason} on line {line}, at character {self.position:,}. "
            "Check that it is complete."
        )

    def _run_of_items(self) -> list[Any]:
        """Parses many items in one call, by guessing where one ends. A wrong guess cannot parse."""
        run = self._ahead()
        if run[:1] not in ("{", "["):
            comma = run.rfind(",")
        else:  # Items tend to open alike, and nested values differently or not after a comma.
            opening, start, comma = run[: run.find(":", 0, 40) + 1] if run[0] == "{" else "[", len(run), -1
            for _ in range(8):
                start = max(0, run.rfind(opening or "{", 0, start))
                if (before := run[:start].rstrip()).endswith(","):
                    comma = len(before) - 1
                    break
        return self._parsed_run(run[:comma], comma + 1) if comma > 0 else []

    def _run_of_lines(self) -> list[Any]:
        run = self._ahead().rpartition("\n")[0]
        lines = run.split("\n")
        values = self._parsed_run(",".join(lines), 0)
        if len(values) != len(lines):
            return []
        self._at += len(run)
        return values

    def _parsed_run(self, run: str, advance: int) -> list[Any]:
        content = f"[{run}]".encode()
        # orjson is several times quicker, but would round an integer that is past 64 bits.
        may_round = _LONG_INTEGER in content.translate(_DIGITS_AS_ZEROS, b"-")
        try:
            values: list[Any] = json.loads(content) if may_round else orjson.loads(content)
        except (ValueError, RecursionError):
            return []
        self._at += advance
        return values

    def _ahead(self) -> str:
        self._top_up()
        return self._window[self._at : self._at + WINDOW]

    def _top_up(self) -> None:
        if len(self._window) - self._at < WINDOW:
            self._read_more()

    def _expect(self, character: str) -> None:
        if not self.take(character):
            self.fail(f"Expecting '{character}'")

    def _check_comma(self) -> None:
        if self._strict and self.peek() in ("]", "}"):
            self.fail("A comma has nothing after it")

    def _read_more(self) -> bool:
        """Doubles what is in view, so that a long value is parsed only a few times."""
        rest = self._window[self._at :]
        if len(rest) > self.largest_value:
            raise TooLargeError(f"A JSON value is past the limit of {self.largest_value:,} characters. {self.advice}")
        more = ""
        while len(more) <= len(rest) and (block := next(self._blocks, None)) is not None:
            more += block
        if more:
            self._lines_passed += self._window.count("\n", 0, self._at)
            self._characters_passed += self._at
            self._window, self._at = rest + more, 0
        return bool(more)
