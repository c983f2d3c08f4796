"""From the bytes on disk to plain UTF-8."""

import codecs
import gzip
import io
import re
import zlib

from impvar_cli import limits
from impvar_cli.errors import DataError, Notices, SpecError

GZIP_MAGIC = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_CHUNK = 2**24


def gunzip(data: bytes, file: str) -> bytes:
    try:
        # Measured before it is kept, so that an oversized file never reaches memory.
        with gzip.open(io.BytesIO(data)) as stream:
            size = 0
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                if size > limits.UNPACKED_BYTES:
                    raise DataError(
                        f"{file}: unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes. "
                        "Unpack it first, or save it as Parquet."
                    )
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{file}: the gzip file is damaged ({error}). Copy or pack it again.") from error


def to_utf8(data: bytes, file: str, notices: Notices, encoding: str | None = None) -> bytes:
    """The text as UTF-8 with no byte-order mark. A mark in the file outranks `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is None and not data.isascii():
        encoding = _eight_bit_encoding(data, file, notices)
    if encoding is not None:
        data = _recoded(data, encoding, file).removeprefix(codecs.BOM_UTF8)
    if (position := data.find(b"\0")) >= 0:
        raise DataError(
            f"{file}, line {_line_at(data, position)}: holds a NUL byte, so it is not plain text. "
            "Name its format with --input-format or its encoding with --encoding."
        )
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:512]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head and head[offset::2].count(0) > len(head) / 4:
            return name
    return None


def _eight_bit_encoding(data: bytes, file: str, notices: Notices) -> str | None:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        if _UTF8_LETTER.search(data):
            raise DataError(
                f"{file}, line {_line_at(data, error.start)}: not UTF-8, though other parts of the file are. "
                "Save it in one encoding, or name the encoding with --encoding."
            ) from error
        notices.note(f"{file} is not UTF-8 and was read as Windows-1252. --encoding names another encoding.")
        return "cp1252"
    return None


def _recoded(data: bytes, encoding: str, file: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError as error:
        raise SpecError(f"Unknown encoding '{encoding}'. Try utf-8, utf-16 or windows-1252.") from error
    except UnicodeError as error:
        line = _line_at(data, getattr(error, "start", 0))
        raise DataError(
            f"{file}, line {line}: not text in {encoding}. Name its encoding with --encoding, "
            "or its format with --input-format."
        ) from error


def _line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1
