"""A streaming JSON parser with a sliding window, so that a large text is never in memory as Python objects."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import orjson

from nearfar.app.errors import InvalidInputError, TooLargeError

WINDOW = 1 << 18
# The longest JSON value that is parsed in one piece.
MAX_JSON_VALUE_CHARS = 32 << 20
_MIN_BATCH_ITEMS, _MAX_BATCH_CHARS = 256, 4 << 20
_SPACE = re.compile(r"[ \t\r\n\x1e\ufeff]*")  # GeoJSON sequences put \x1e before each record.
_DIGITS_AS_ZEROS = bytes.maketrans(b"0123456789[:,\t\r\n", b"0000000000      ")
_LONG_INTEGER = b" " + b"0" * 19
_ROWS = re.compile(r"\[\s*+(?:null\s*+,\s*+)*+[\[{]")


class JsonStream:
    """Unless `strict`, it accepts trailing commas, and control characters in strings."""

    subject = "upload"
    largest_value = MAX_JSON_VALUE_CHARS
    advice = "Send the points as an array of records, or as one record to a line."

    def __init__(self, blocks: Iterable[bytes], *, strict: bool = False) -> None:
        self._strict = strict
        self._blocks = codecs.iterdecode(blocks, "utf-8")
        # Unlike orjson, this keeps long integers exact and takes the NaN that Python and R write.
        self._decode = json.JSONDecoder(strict=strict).raw_decode
        self._window, self._offset = "", 0
        self._lines_passed = self._characters_passed = 0

    @property
    def position(self) -> int:
        return self._characters_passed + self._offset

    def peek(self) -> str:
        """The next character that is not white space, or "" at the end."""
        while True:
            if found := _SPACE.match(self._window, self._offset):
                self._offset = found.end()
            if self._offset < len(self._window) or not self._read_more():
                return self._window[self._offset : self._offset + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self._offset += found
        return found

    def next_is_rows(self) -> bool:
        """Whether the array that comes next starts with an object or an array."""
        self._fill_window()
        return bool(_ROWS.match(self._window, self._offset))

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decode(self._window, self._offset)
                # A number at the end of the window may be incomplete.
                if len(self._window) - end > 2 or not self._read_more():
                    self._offset = end
                    return value
            except json.JSONDecodeError as error:
                may_be_cut = error.pos > len(self._window) - 16 or error.msg.startswith("Unterminated")
                if not (may_be_cut and self._read_more()):
                    self._offset = error.pos
                    self.fail(error.msg.removesuffix(" starting at").removesuffix(" at"))
            except RecursionError:
                self.fail("Nested too deeply")
            except ValueError:
                self.fail("A number has too many digits")

    def value_in_view(self) -> Any:
        """The array or object that comes next. If it does not end within the window, None, and it stays unread."""
        self._fill_window()
        try:
            value, self._offset = self._decode(self._window, self._offset)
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
            self._expect_comma_or("}")

    def items(self) -> Iterator[list[Any]]:
        """Enters an array, and gives its items in batches."""
        self._expect("[")
        while not self.take("]"):
            batch, start = self._bulk_parse_items(), self.position
            if batch:
                self._reject_trailing_comma()
            size = 0 if batch else WINDOW
            while self.position - start < size and self.peek() != "]":
                batch.append(self.value())
                self._expect_comma_or("]")
            yield batch

    def sequence(self) -> Iterator[list[Any]]:
        """The rest of the text as one value after another, in batches."""
        while self.peek():
            batch, start = self._bulk_parse_lines(), self.position
            size = 0 if batch else WINDOW
            while self.position - start < size and self.peek():
                batch.append(self.value())
                self.take(",")
            yield batch

    def gathered(self, batches: Iterator[list[Any]]) -> Iterator[list[Any]]:
        """Merges small batches of wide records, because readers have a fixed cost per column per batch."""
        batch, start = [], self.position
        for items in batches:
            batch += items
            if len(batch) >= _MIN_BATCH_ITEMS or self.position - start >= _MAX_BATCH_CHARS:
                yield batch
                batch, start = [], self.position
        if batch:
            yield batch

    def fail(self, reason: str) -> NoReturn:
        line = 1 + self._lines_passed + self._window.count("\n", 0, self._offset)
        raise InvalidInputError(
            f"The {self.subject} is not valid JSON. {reason} on line {line}, at character {self.position:,}. "
            "Check that it is complete."
        )

    def _bulk_parse_items(self) -> list[Any]:
        """Parses many items in one call, by guessing where the last one ends. A wrong guess fails, and gives []."""
        run = self._lookahead()
        if run[:1] not in ("{", "["):
            comma = run.rfind(",")
        else:  # Look for a comma followed by the first item's opening text, which nested values rarely share.
            opening, start, comma = run[: run.find(":", 0, 40) + 1] if run[0] == "{" else "[", len(run), -1
            for _ in range(8):
                start = max(0, run.rfind(opening or "{", 0, start))
                if (before := run[:start].rstrip()).endswith(","):
                    comma = len(before) - 1
                    break
        return self._bulk_parse(run[:comma], comma + 1) if comma > 0 else []

    def _bulk_parse_lines(self) -> list[Any]:
        run = self._lookahead().rpartition("\n")[0]
        lines = run.split("\n")
        values = self._bulk_parse(",".join(lines), 0)
        if len(values) != len(lines):
            return []
        self._offset += len(run)
        return values

    def _bulk_parse(self, run: str, advance: int) -> list[Any]:
        content = f"[{run}]".encode()
        # orjson is several times quicker, but would round an integer that is past 64 bits.
        may_round = _LONG_INTEGER in content.translate(_DIGITS_AS_ZEROS, b"-")
        try:
            values: list[Any] = json.loads(content) if may_round else orjson.loads(content)
        except (ValueError, RecursionError):
            return []
        self._offset += advance
        return values

    def _lookahead(self) -> str:
        self._fill_window()
        return self._window[self._offset : self._offset + WINDOW]

    def _fill_window(self) -> None:
        if len(self._window) - self._offset < WINDOW:
            self._read_more()

    def _expect(self, character: str) -> None:
        if not self.take(character):
            self.fail(f"Expecting '{character}'")

    def _expect_comma_or(self, closing: str) -> None:
        if self.peek() != closing:
            self._expect(",")
            self._reject_trailing_comma()

    def _reject_trailing_comma(self) -> None:
        if self._strict and self.peek() in ("]", "}"):
            self.fail("A comma has nothing after it")

    def _read_more(self) -> bool:
        """At least doubles the unread part of the window, so that a long value is parsed only a few times."""
        rest = self._window[self._offset :]
        if len(rest) > self.largest_value:
            raise TooLargeError(f"A JSON value is past the limit of {self.largest_value:,} characters. {self.advice}")
        more = ""
        while len(more) <= len(rest) and (block := next(self._blocks, None)) is not None:
            more += block
        if more:
            self._lines_passed += self._window.count("\n", 0, self._offset)
            self._characters_passed += self._offset
            self._window, self._offset = rest + more, 0
        return bool(more)
