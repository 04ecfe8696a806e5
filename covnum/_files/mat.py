"""MATLAB's Level 5 files, which ``save -v6`` and ``save -v7`` write.

SciPy writes them for us but does not read them. Its reader believes the sizes and type codes in
a file, so a damaged one can exhaust memory or crash Python. It also drops the name of a MATLAB
object, so ``terminal = "at_most"`` would vanish and another problem would be solved.

After a 128-byte header, a file is a list of elements: a type, a length, and that many bytes. A
variable is one element, perhaps compressed, that holds further elements: its class, its shape,
its name and its contents.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covnum._errors import ProblemError
from covnum._files.keys import check_declared
from covnum._files.source import MAX_DEPTH, Source, check_bytes, without_repeats

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}  # the last three are Unicode text
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _SINGLE, _OPAQUE = 1, 2, 3, 4, 5, 7, 17
_NUMERIC = range(6, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_LONGEST_NAMES, _LONGEST_TEXT = 2**12, 2**20
_CHUNK = 2**16
_MOST_PARTS = 10**6  # cells and struct fields in one variable
_SAVE_AGAIN = "in MATLAB or Octave, write it with save('problem.mat', '-v7')"
_DAMAGED = "the file is damaged or cut off"


def read_mat(data: bytes) -> Source:
    """Return the variables of a file, in MATLAB's own shapes."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise ProblemError(f"this is a v7.3 (HDF5) file, which is not read; {_SAVE_AGAIN}")
    if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise ProblemError(f"this is not a v6 or v7 .mat file, or it is cut off; {_SAVE_AGAIN}")
    return without_repeats(_variables(data, "<" if data[126:128] == b"IM" else ">"))


def _variables(whole: bytes, order: str) -> Iterator[tuple[str, Any]]:
    def read(name: str, element: memoryview) -> Any:
        reader = _Reader(element, order)
        value = reader.value(name)
        reader.finish()
        return value

    data, start = memoryview(whole), 128
    while start < len(data):
        _require(start + 8 <= len(data))
        end = _end(whole, start, order)
        if end > len(data):
            raise ProblemError("the file is cut off")
        # MATLAB keeps the insides of its objects in a variable with no name.
        if name := _Reader(data[start:end], order).name():
            yield name, partial(read, name, data[start:end])
        start = end


def _end(data: bytes, start: int, order: str) -> int:
    """Return where the variable that begins at ``start`` ends.

    Octave's ``save -v6`` states a length 4 bytes too great for each object whose class has a
    short name, such as ``ss``, and for some short texts. Such a variable is measured instead.
    """
    kind, length = struct.unpack_from(f"{order}II", data, start)
    end: int = start + 8 + length
    object_flags = struct.pack(f"{order}III", 6, 8, _OBJECT)
    if kind == _MATRIX and (length % 8 or data.find(object_flags, start, end) >= 0):
        with suppress(ProblemError):  # what cannot be measured keeps the length that it states
            reader = _Reader(memoryview(data)[start:], order)
            reader.skip()
            return len(data) - len(reader.rest)
    return end


class _Header(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    name: str
    length: int  # in bytes, as the file states it


class _Reader:
    """One variable. Every length is checked against the shape before anything is unpacked."""

    def __init__(self, element: memoryview, order: str) -> None:
        self.order = order
        compressed = struct.unpack_from(f"{order}I", element)[0] == _COMPRESSED
        self.inflater = zlib.decompressobj() if compressed else None
        self.rest = element[8:] if compressed else element
        self.entries = self.parts = 0

    def name(self) -> str:
        """Read the name, and on to the checksum if that is near, since a wrong name is ignored."""
        name = self._header().name
        self._inflate(_CHUNK)
        return name

    def value(self, name: str, depth: int = 0) -> Any:
        """Read an array, a str, None for [], or a list for a cell, a struct array or lines."""
        flags, shape, *_ = self._header()
        kind, count = flags & 0xFF, math.prod(shape)
        if flags & _COMPLEX_FLAG:
            raise ProblemError(f"{name} is complex, but must be real")
        if kind in (_CELL, _STRUCT):
            return self._parts(name, kind, count, depth)
        if kind == _CHAR:
            codes = self._numbers(min(4 * count, _LONGEST_TEXT))
            return _as_lines(codes, shape) if count else None
        if flags and kind != _SPARSE and kind not in _NUMERIC:
            raise ProblemError(
                f"{name} is a MATLAB object, which is not read; store numbers as plain arrays, "
                "and text in single quotes"
            )
        return self._array(name, flags, shape) if flags else None

    def skip(self, depth: int = 0) -> None:
        """Pass over an uncompressed array by its parts, and not by the length that it states."""
        before = len(self.rest)
        flags, shape, _, length = self._header()
        kind = flags & 0xFF
        if kind in (_OBJECT, _CHAR):
            self._element()  # the name of its class, or the text
        if kind in (_CELL, _STRUCT, _OBJECT):
            _require(depth < MAX_DEPTH)
            for _ in range(math.prod(shape) * (1 if kind == _CELL else len(self._field_names()))):
                self.skip(depth + 1)
        elif kind != _CHAR:
            self._read(8 + length - (before - len(self.rest)))

    def _header(self) -> _Header:
        """Read what comes before an array's contents."""
        kind, length = struct.unpack(f"{self.order}II", self._read(8))
        _require(kind == _MATRIX)
        if not length:
            return _Header(0, (0, 0), "", 0)
        flags = int(self._integers(2, exact=True)[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(self._integers(64).tolist())
        _require(flags > 0 and (len(shape) >= 2 or flags & 0xFF == _OPAQUE))
        return _Header(flags, shape, _as_text(self._numbers(_LONGEST_NAMES)), length)

    def finish(self) -> None:
        """Reach the end of compressed data, which is when zlib tests its checksum."""
        if self.inflater:
            self._inflate(64)
            _require(self.inflater.eof)

    def _array(self, name: str, flags: int, shape: tuple[int, ...]) -> NDArray[Any] | None:
        kind, count = flags & 0xFF, math.prod(shape)
        check_declared(name, shape)
        self.entries += count
        check_bytes(f"unpacked, {name}", 8 * self.entries)
        logical = bool(flags & _LOGICAL_FLAG)
        sparse = kind == _SPARSE
        array = self._sparse(shape, logical) if sparse else self._numbers(count, exact=True)
        if not count:
            return None
        # Whole numbers are stored in the smallest type that holds them, whatever their class.
        dtype = bool if logical else np.float32 if kind == _SINGLE else np.float64
        with np.errstate(all="ignore"):
            return array.astype(dtype, copy=False).reshape(shape, order="F")

    def _parts(self, name: str, kind: int, count: int, depth: int) -> list[Any]:
        fields = self._field_names() if kind == _STRUCT else []
        self.parts += count * max(len(fields), 1)
        if depth >= MAX_DEPTH or self.parts > _MOST_PARTS:
            raise ProblemError(
                f"{name} is past the limit of {_MOST_PARTS:,} cells or fields in {MAX_DEPTH} levels"
            )
        if kind == _STRUCT:
            return [
                without_repeats((key, self.value(f"{name}.{key}", depth + 1)) for key in fields)
                for _ in range(count)
            ]
        cells = (self.value(name, depth + 1) for _ in range(count))
        return [part for cell in cells for part in (cell if isinstance(cell, list) else [cell])]

    def _field_names(self) -> list[str]:
        width = int(self._integers(1, exact=True)[0])
        letters = self._numbers(_LONGEST_NAMES)
        starts = range(0, len(letters), max(width, 1))
        return [_as_text(letters[start : start + width]).partition("\0")[0] for start in starts]

    def _sparse(self, shape: tuple[int, ...], logical: bool) -> NDArray[np.float64]:
        _require(len(shape) == 2)
        room = math.prod(shape) + 1
        rows, starts = self._integers(room), self._integers(shape[1] + 1, exact=True)
        lengths, count = np.diff(starts), starts[-1]
        if logical:  # MATLAB calls these bytes doubles, and each of them is true anyway
            self._element(8 * room)
        values = np.ones(len(rows)) if logical else self._numbers(room)
        _require(starts[0] == 0 and (lengths >= 0).all() and count <= min(len(rows), len(values)))
        _require((rows[:count] < shape[0]).all())
        dense = np.zeros(shape)
        dense[rows[:count], np.repeat(np.arange(shape[1]), lengths)] = values[:count]
        return dense

    def _integers(self, count: int, *, exact: bool = False) -> NDArray[np.int64]:
        numbers = self._numbers(count, exact=exact)
        _require(numbers.dtype.kind in "iu" and numbers.itemsize <= 4 and (numbers >= 0).all())
        return numbers.astype(np.int64)

    def _numbers(self, count: int, *, exact: bool = False) -> NDArray[Any]:
        """Read an element of at most, or exactly, ``count`` numbers."""
        kind, length, inside = self._tag()
        dtype = np.dtype(self.order + _TYPES[kind])
        found, spare = divmod(length, dtype.itemsize)
        _require(not spare and (found == count if exact else found <= count))
        return np.frombuffer(inside or self._read(length + -length % 8), dtype, found)

    def _element(self, most: int = _LONGEST_TEXT) -> None:
        """Pass over an element of at most this many bytes."""
        _, length, inside = self._tag()
        _require(length <= most)
        self._read(0 if inside else length + -length % 8)

    def _tag(self) -> tuple[int, int, memoryview | None]:
        """Read an element's type and length, and its contents if they stand in the tag."""
        tag = self._read(8)
        kind, length = struct.unpack(f"{self.order}II", tag)
        # Up to four bytes can stand in the tag, with the length in the type's upper half.
        if inside := kind >> 16:
            kind, length = kind & 0xFFFF, inside
        _require(kind in _TYPES and inside <= 4)
        return kind, length, tag[4:] if inside else None

    def _read(self, count: int) -> memoryview:
        _require(count >= 0)
        data = memoryview(self._inflate(count)) if self.inflater else self._take(count)
        _require(len(data) == count)
        return data

    def _take(self, count: int) -> memoryview:
        data, self.rest = self.rest[:count], self.rest[count:]
        return data

    def _inflate(self, count: int) -> bytearray:
        data = bytearray()
        while self.inflater and not self.inflater.eof and len(data) < count:
            packed = self.inflater.unconsumed_tail or self._take(_CHUNK)
            try:
                more = self.inflater.decompress(packed, count - len(data))
            except zlib.error:
                raise ProblemError(_DAMAGED) from None
            _require(more or packed)
            data += more
        return data


def _require(condition: object) -> None:
    if not condition:
        raise ProblemError(_DAMAGED)


def _as_text(codes: NDArray[Any]) -> str:
    _require(codes.dtype.kind in "iu")
    encoding = {1: "utf-8", 2: "utf-16-le"}.get(codes.itemsize, "utf-32-le")
    units = codes.astype(f"<u{min(codes.itemsize, 4)}")
    return units.tobytes().decode(encoding, errors="replace")


def _as_lines(codes: NDArray[Any], shape: tuple[int, ...]) -> str | list[str]:
    """Return a text, or the rows of a matrix of letters, which is stored column by column."""
    text, rows = _as_text(codes), shape[0]
    return text if rows == 1 else [text[row::rows].rstrip() for row in range(min(rows, len(text)))]
