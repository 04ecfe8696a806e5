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
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covnum._errors import ProblemError
from covnum._files.keys import check_declared
from covnum._files.source import MAX_DEPTH, Record, Source, check_bytes, without_repeats

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}  # the last three are Unicode text
_CELL, _STRUCT, _CHAR, _SPARSE, _SINGLE, _OPAQUE = 1, 2, 4, 5, 7, 17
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
    return without_repeats(_variables(memoryview(data), "<" if data[126:128] == b"IM" else ">"))


def _variables(data: memoryview, order: str) -> Iterator[tuple[str, Any]]:
    def read(name: str, element: memoryview) -> Any:
        reader = _Reader(element, order)
        value = reader.value(name)
        reader.finish()
        return value

    start = 128
    while start < len(data):
        _require(start + 8 <= len(data))
        end = start + 8 + struct.unpack_from(f"{order}I", data, start + 4)[0]
        if end > len(data):
            raise ProblemError("the file is cut off")
        # MATLAB keeps the insides of its objects in a variable with no name.
        if name := _Reader(data[start:end], order).name():
            yield name, partial(read, name, data[start:end])
        start = end


class _Header(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    name: str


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
        """Read an array, a str, None for [], or a list for a cell or struct array."""
        flags, shape, _ = self._header()
        kind, count = flags & 0xFF, math.prod(shape)
        if flags & _COMPLEX_FLAG:
            raise ProblemError(f"{name} is complex, but must be real")
        if kind in (_CELL, _STRUCT):
            return self._parts(name, kind, count, depth)
        if kind == _CHAR:
            codes = self._numbers(min(4 * count, _LONGEST_TEXT))
            return _as_text(codes) if count else None
        if flags and kind != _SPARSE and kind not in _NUMERIC:
            raise ProblemError(
                f"{name} is a MATLAB object, which is not read; store numbers as plain arrays, "
                "and text in single quotes"
            )
        return self._array(name, flags, shape) if flags else None

    def _header(self) -> _Header:
        """Read what comes before an array's contents."""
        kind, length = struct.unpack(f"{self.order}II", self._read(8))
        _require(kind == _MATRIX)
        if not length:
            return _Header(0, (0, 0), "")
        flags = int(self._integers(2, exact=True)[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(self._integers(64).tolist())
        _require(flags > 0 and (len(shape) >= 2 or flags & 0xFF == _OPAQUE))
        return _Header(flags, shape, _as_text(self._numbers(_LONGEST_NAMES)))

    def finish(self) -> None:
        """Reach the end of compressed data, which is when zlib tests its checksum."""
        if self.inflater:
            self._inflate(64)
            _require(self.inflater.eof)

    def _array(self, name: str, flags: int, shape: tuple[int, ...]) -> NDArray[Any] | None:
        kind, count = flags & 0xFF, math.prod(shape)
        check_declared(name, shape)
        if kind == _SPARSE and flags & _LOGICAL_FLAG:
            raise ProblemError(f"{name} must hold real numbers, but is logical")
        self.entries += count
        check_bytes(f"unpacked, {name}", 8 * self.entries)
        array = self._sparse(shape) if kind == _SPARSE else self._numbers(count, exact=True)
        if not count:
            return None
        # Whole numbers are stored in the smallest type that holds them, whatever their class.
        dtype = bool if flags & _LOGICAL_FLAG else np.float32 if kind == _SINGLE else np.float64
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

    def _sparse(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        _require(len(shape) == 2)
        room = math.prod(shape) + 1
        rows, starts = self._integers(room), self._integers(shape[1] + 1, exact=True)
        values, lengths, count = self._numbers(room), np.diff(starts), starts[-1]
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
        tag = self._read(8)
        kind, length = struct.unpack(f"{self.order}II", tag)
        # Up to four bytes can stand in the tag, with the length in the type's upper half.
        if inside := kind >> 16:
            kind, length = kind & 0xFFFF, inside
        _require(kind in _TYPES and inside <= 4)
        dtype = np.dtype(self.order + _TYPES[kind])
        found, spare = divmod(length, dtype.itemsize)
        _require(not spare and (found == count if exact else found <= count))
        return np.frombuffer(tag[4:] if inside else self._read(length + -length % 8), dtype, found)

    def _read(self, count: int) -> memoryview:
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
    return "".join(chr(code) if 0 <= code < 128 else "?" for code in codes.tolist())


def write_mat(variables: Record, file: BinaryIO) -> None:
    """Write variables that are already in MATLAB's shapes."""
    import scipy.io  # slow to import, and needed only here

    # Compression brings a checksum, so that later damage cannot pass for other numbers.
    scipy.io.savemat(file, variables, oned_as="column", do_compression=True)  # type: ignore[arg-type]
