"""A fetched file as a NumPy array. Only this module imports NumPy, and it is loaded on demand."""

import io
import struct
from typing import Any

import numpy
from numpy.typing import NDArray

from lwpir import _native
from lwpir._call import typed_errors
from lwpir._errors import error_of

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WAV_TYPES = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): "<i4",
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}


def array_of(file: bytes) -> NDArray[Any]:
    if file.startswith(b"\x93NUMPY"):
        # The server chose these bytes, and a pickle could run any code.
        return numpy.asarray(numpy.load(io.BytesIO(file), allow_pickle=False))
    if file.startswith(b"RIFF") and file[8:12] == b"WAVE":
        samples = _sound(file)
    else:
        with typed_errors():
            pixels, sample_type, shape = _native.pixels(file)
        samples = numpy.frombuffer(pixels, sample_type).reshape(shape)
    return (samples[..., 0] if samples.shape[-1] == 1 else samples).copy()


def _sound(file: bytes) -> NDArray[Any]:
    """A row for each moment. The standard library's reader takes neither floats nor long heads."""
    chunks, start = {}, 12
    while b"data" not in chunks and start + 8 <= len(file):
        name, size = struct.unpack_from("<4sI", file, start)
        chunks[name] = file[start + 8 : start + 8 + size]
        start += 8 + size + size % 2
    head, data = chunks.get(b"fmt ", b"").ljust(26, b"\0"), chunks.get(b"data")
    tag, channels, frame_bytes, inner_tag = struct.unpack_from("<HH8xH10xH", head)
    width = frame_bytes // max(channels, 1)
    sample_type = _WAV_TYPES.get((inner_tag if tag == _EXTENSIBLE else tag, 8 * width))
    if data is None or sample_type is None or frame_bytes != channels * width:
        raise error_of("unsupported", "this WAV file is damaged, or holds compressed sound")
    raw = numpy.frombuffer(data, "u1", len(data) - len(data) % frame_bytes).reshape(-1, width)
    if width == 3:
        raw = numpy.pad(raw, ((0, 0), (1, 0)))
    return raw.view(sample_type).reshape(-1, channels)
