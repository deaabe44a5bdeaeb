"""Reads structs in Thrift's compact protocol, in which Parquet writes its footer and its page headers."""

import mmap
from typing import Any

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _, _STRUCT = range(1, 13)


def encoded_binary(value: bytes) -> bytes:
    """Its length as a varint, and then its bytes."""
    length, size = bytearray(), len(value)
    while size >= 0x80:
        length.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*length, size]) + value


class ThriftReader:
    """Gives integers, lists and structs, and skips the rest. Damage raises ValueError or IndexError."""

    def __init__(self, content: mmap.mmap | bytes, offset: int) -> None:
        if offset < 0:
            raise IndexError(offset)
        self._content, self.offset = content, offset

    def struct(self) -> dict[int, Any]:
        """The fields, by their numbers."""
        fields, number = {}, 0
        while header := self._byte():
            step, kind = divmod(header, 16)
            number = number + step if step else self._integer()
            fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else self._value(kind)
        return fields

    def _value(self, kind: int) -> Any:
        if kind in (_I16, _I32, _I64):
            return self._integer()
        if kind == _STRUCT:
            return self.struct()
        if kind in (_LIST, _SET):
            count, kind = divmod(self._byte(), 16)
            return [self._value(kind) for _ in range(self._varint() if count == 15 else count)]
        if kind not in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
            raise ValueError(kind)
        size = self._varint() if kind == _BINARY else 8 if kind == _DOUBLE else 1
        self.offset += size
        if self.offset > len(self._content):
            raise IndexError(self.offset)
        return None

    def _integer(self) -> int:
        zigzag = self._varint()
        return (zigzag >> 1) ^ -(zigzag & 1)

    def _varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError(value)

    def _byte(self) -> int:
        self.offset += 1
        return self._content[self.offset - 1]
