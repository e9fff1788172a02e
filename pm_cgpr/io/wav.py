"""Reading WAV files, also those whose recorder stopped before it had written their size."""

import io
import re
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pm_cgpr.io.damage import CURE, refuse_copy_as_text
from pm_cgpr.io.reading_warnings import as_warning
from pm_cgpr.io.table import MAX_ARRAY_BYTES, Table, check_size

_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w -]{3}")
_TAGS = (b"ID3", b"id3 ", b"TAG", b"LIST")  # which players append to a WAV file
_STREAMED = 0x7FFF0000  # bytes; a writer that cannot know the length states about the most it can


@dataclass(frozen=True, kw_only=True)
class _Header:
    order: str  # of the bytes in a number, as `struct` writes it
    format: bytes  # the contents of the chunk that describes the samples
    start: int  # of the samples
    size: int  # of the samples in bytes, as it is stated
    end: int  # of the file, as it is stated


def _header(file: BinaryIO, path: Path) -> _Header:
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RIFX", b"RF64") or start[8:] != b"WAVE":
        raise ValueError(f"{path} does not begin as a WAV file does. Export it as WAV again.")
    order = ">" if start[:4] == b"RIFX" else "<"
    (whole,), long_size, described = struct.unpack(f"{order}I", start[4:8]), None, b""
    while len(chunk := file.read(8)) == 8:
        (size,), place = struct.unpack(f"{order}I", chunk[4:]), file.tell()
        if chunk[:4] == b"data" and described:
            size = size if long_size is None else long_size
            return _Header(order=order, format=described, start=place, size=size, end=8 + whole)
        if chunk[:4] == b"fmt ":
            described = file.read(min(size, 40))
        if chunk[:4] == b"ds64":
            whole, long_size = struct.unpack("<QQ", file.read(16))
        file.seek(place + size + size % 2)
    refuse_copy_as_text(path)
    raise ValueError(f"{path} is cut short or damaged, and holds no sound. {CURE}")


def _samples_end_as_stated(file: BinaryIO, header: _Header, length: int) -> bool:
    """Whether what follows them is another chunk, a tag, or padding outside the stated file."""
    end = header.start + header.size
    file.seek(end)
    after = file.read(2**16)
    for chunk in (after, after[header.size % 2 :]):  # not every writer pads to an even size
        if not chunk or chunk.startswith(_TAGS):
            return True
        if _CHUNK_NAME.match(chunk) and len(chunk) >= 8:
            return end + 8 + struct.unpack(f"{header.order}I", chunk[4:8])[0] <= length + 1
    # Some writers count the first eight bytes in the file's size too.
    return header.end <= end + 9 and len(after) == length - end and not after.strip(b"\0\x1a\r\n ")


def _size_of_samples(file: BinaryIO, header: _Header, path: Path) -> tuple[int, list[str]]:
    """In bytes, with a warning if that is not what the header states."""
    length = path.stat().st_size
    held = length - header.start
    if header.size >= _STREAMED > held:
        return held, []
    found = f"{path.name} has {held:,} bytes of samples, but its header states {header.size:,}"
    if held < header.size:
        message = f"{found}. It is cut short or damaged, and is read as far as it goes. {CURE}"
        return held, [as_warning(message)]
    if _samples_end_as_stated(file, header, length):
        return header.size, []
    # A few line ends may be chance, unless they account for all the bytes that are too many.
    added = length - header.end
    refuse_copy_as_text(path, least=added if 0 < added < 8 else 8)
    message = (
        f"{found}. All are read, which is right if the recorder stopped before it wrote the size. "
        "If not, the file was added to or is damaged, and its end is no sound."
    )
    return held, [as_warning(message)]


def read_wav(path: Path) -> Table:
    from scipy.io import wavfile

    with path.open("rb") as file:
        header = _header(file, path)
        channels, _, _, frame = struct.unpack(f"{header.order}HIIH", header.format[2:14])
        size, notes = _size_of_samples(file, header, path)
        size -= size % frame
        check_size(path, 8 * channels * (size // frame), MAX_ARRAY_BYTES)
        file.seek(header.start)
        # SciPy trusts the sizes, so it gets a file in which they are right.
        count = struct.Struct(f"{header.order}I").pack
        chunks = [b"fmt ", count(len(header.format)), header.format, b"data", count(size)]
        kind, whole = b"RIFX" if header.order == ">" else b"RIFF", 20 + len(header.format) + size
        mended = b"".join([kind, count(whole), b"WAVE", *chunks, file.read(size)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a last byte of padding
        rate, samples = wavfile.read(io.BytesIO(mended))
    if not samples.size or rate <= 0:
        raise ValueError(f"{path} holds no sound.")
    if samples.dtype.kind in "iu":
        full_scale = 2.0 ** (8 * samples.dtype.itemsize - 1)
        samples = samples / full_scale - (samples.dtype.kind == "u")
    table = Table.numbered(np.asarray(samples), ["WAV audio, on a scale from -1 to 1.", *notes])
    table.rate = float(rate)
    return table
