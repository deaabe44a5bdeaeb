"""Parse a long query or batch a window at a time, and stop as soon as it passes a limit.

Parsed in one call, a body of 32 MiB could take over a gigabyte and hold the GIL for seconds.
"""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from nearfar.app.errors import InvalidInputError
from nearfar.app.json_stream import WINDOW, JsonStream
from nearfar.app.schemas.parsing import MAX_FIELDS, TOO_MANY_FIELDS, Model, field_path, parse, unknown_field, validate
from nearfar.app.schemas.polygons import RingPacker
from nearfar.app.schemas.queries import MAX_CIRCLES
from nearfar.app.settings import Settings

_SETTINGS_BY_LIST = {"queries": "max_batch", "group": "max_group", "weights": "max_group"}
# This bounds the memory of whatever has no limit of its own. A filter's value takes about 150 bytes while it is used.
_MAX_VALUES = 1_000_000
_VALUES_PER_MEMBER, _VALUES_PER_CIRCLE, _VALUES_PER_POSITION, _VALUES_PER_OBJECT = 18, 20, 4, 10
_MAX_DEPTH = 8
_SLICE_CHARACTERS = 1 << 20


def parse_query(model: type[Model], body: bytes, settings: Settings) -> Model:
    if len(body) <= WINDOW:
        return parse(model, body)
    stream = _LimitedStream(body, settings)
    parsed = stream.value()
    stream.expect_end()
    return validate(model, parsed)


def batch_slices(body: bytes, model: type[BaseModel], settings: Settings) -> Iterator[list[Any]]:
    """A batch's queries as parsed JSON, not yet validated."""
    stream, has_queries = _LimitedStream(body, settings), False
    if stream.peek() != "{":
        validate(model, stream.value())
    for key in stream.keys():  # noqa: SIM118
        if key != "queries":
            raise InvalidInputError(f"{field_path([key])}: {unknown_field(key, model)}.")
        if has_queries:
            raise InvalidInputError("queries comes twice. Give it once.")
        if stream.peek() != "[":
            validate(model, {key: stream.value()})
        has_queries = True
        yield from stream.queries()
    stream.expect_end()
    if not has_queries:
        validate(model, {})


class _LimitedStream(JsonStream):
    """Parses an array or object that is longer than the window item by item, checking the limits as it goes."""

    subject = "body"
    largest_value = 4 << 20
    advice = "Send shorter strings."

    def __init__(self, body: bytes, settings: Settings) -> None:
        super().__init__(self._counted_blocks(body), strict=True)
        self._settings = settings
        self._location: list[int | str] = []
        self._values = 0
        self._packer: RingPacker | None = None  # While a polygon's coordinates are being read.

    def value(self) -> Any:
        if self.peek() not in ("[", "{"):
            return super().value()
        if (short := self.value_in_view()) is not None:
            return short
        if len(self._location) > _MAX_DEPTH:
            self.fail("It is nested too deeply")
        if self.peek() == "[":
            return self._long_array()
        members: dict[str, Any] = {}
        for key in self.keys():
            if len(members) > MAX_FIELDS:
                raise InvalidInputError(TOO_MANY_FIELDS)
            self._location.append(key)
            members[key] = self.value()
            self._check_values()
            self._location.pop()
        return members

    def queries(self) -> Iterator[list[Any]]:
        self._location = ["queries"]
        gathered: list[Any] = []
        start = self.position
        for queries in self._slices():
            gathered += queries
            self._values = 0  # The limit is on each query.
            if self.position - start >= _SLICE_CHARACTERS:
                yield gathered
                gathered, start = [], self.position
        yield gathered

    def _long_array(self) -> Any:
        outer = self._packer
        if self._location[-2:] == ["polygon", "coordinates"]:
            self._packer = RingPacker(field_path(self._location[:-1]))
        packer, slices = self._packer, list(self._slices())
        self._packer = outer
        return packer.join(slices) if packer else [item for items in slices for item in items]

    def _slices(self) -> Iterator[Any]:
        path, count = field_path(self._location), 0
        setting = _SETTINGS_BY_LIST.get(path.rpartition(".")[2])
        self._location.append(0)
        for items in self.items():
            self._location[-1] = count = count + len(items)
            if setting and count > getattr(self._settings, setting):
                raise InvalidInputError(f"The length of {path} is {self._settings.over_limit(setting)}. Ask for less.")
            if setting == "max_group":
                self._discount(_VALUES_PER_MEMBER * len(items))
            elif path.rpartition(".")[2] == "circles":
                if count > MAX_CIRCLES:
                    raise InvalidInputError(f"The length of {path} is past the limit of {MAX_CIRCLES:,}. Ask for less.")
                self._discount(_VALUES_PER_CIRCLE * len(items))
            kept = self._packed(self._packer, items) if self._packer else items
            self._check_values()
            yield kept
        self._location.pop()

    def _packed(self, packer: RingPacker, items: list[Any]) -> Any:
        before, packed = packer.positions, packer.pack(items)
        self._discount(_VALUES_PER_POSITION * (packer.positions - before))
        return packed

    def _discount(self, values: int) -> None:
        """Values that have a limit of their own do not count against the general one."""
        self._values = max(0, self._values - values)

    def _check_values(self) -> None:
        if self._values > _MAX_VALUES:
            where = field_path(self._location) or "The body"
            raise InvalidInputError(
                f"{where}: a query may hold about {_MAX_VALUES:,} values besides its group and regions. Ask for less."
            )

    def _read_more(self) -> bool:
        try:
            return super()._read_more()
        except UnicodeDecodeError:
            raise InvalidInputError("The body is not valid JSON: it is not UTF-8.") from None

    def _counted_blocks(self, body: bytes) -> Iterator[bytes]:
        for start in range(0, len(body), WINDOW):
            block = body[start : start + WINDOW]
            self._values += block.count(b",") + block.count(b"[") + _VALUES_PER_OBJECT * block.count(b"{")
            yield block
