"""Compressed files and zip archives, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import pyarrow as pa

from gbstore.errors import DataError

# Honest text shrinks by a factor of 5 to 50.
_MOST_EXPANSION = 300
_FREE_EXPANSION = 1 << 24
# By extension: the name, the first bytes, and how to read and to write.
CODECS: dict[str, tuple[str, bytes, Callable[[Any], Any], Callable[[str], Any]]] = {
    ".gz": ("gzip", rb"\x1f\x8b", gzip.open, lambda path: gzip.open(path, "wb", compresslevel=6)),  # noqa: SIM115
    ".bz2": ("bzip2", rb"BZh\d(1AY&SY|\x17rE8P)", bz2.open, lambda path: bz2.open(path, "wb")),  # noqa: SIM115
    ".xz": ("xz", rb"\xfd7zXZ\x00", lzma.open, lambda path: lzma.open(path, "wb")),  # noqa: SIM115
    ".zst": (
        "zstd",
        rb"\x28\xb5\x2f\xfd",
        lambda file: pa.input_stream(file, "zstd"),
        lambda path: pa.output_stream(path, "zstd"),
    ),
}
ZIP = b"PK\x03\x04"
# A zip with one of these is a document, and not an archive.
_DOCUMENTS = {"xl/workbook.xml": ".xlsx", "content.xml": ".ods", "word/document.xml": ".docx"}
_NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e)|/$", re.IGNORECASE)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, OSError)


def expansion_limit(path: str) -> int:
    return max(_FREE_EXPANSION, _MOST_EXPANSION * os.path.getsize(path))


def too_expansive(path: str) -> str:
    raise DataError(f"{path} expands to over {_MOST_EXPANSION} times its size; if that is meant, unzip it first")


def codec_of(start: bytes) -> str | None:
    return next((extension for extension, (_, mark, _, _) in CODECS.items() if re.match(mark, start)), None)


def without_codec(name: str) -> str:
    stem, extension = os.path.splitext(name.lower())
    return stem if extension in CODECS else stem + extension


class _Expanding(io.RawIOBase):
    def __init__(self, stream: Any, path: str, kind: str) -> None:
        self._stream, self._path, self._kind, self._size = stream, path, kind, 0
        # The format of gzip itself limits it to about a thousandfold.
        self._limit = float("inf") if kind == "gzip" else expansion_limit(path)

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def readinto(self, buffer: Any) -> int:
        with _damage(self._path, self._kind):
            data = self._stream.read(len(buffer))
        self._size += len(data)
        if self._size > self._limit:
            too_expansive(self._path)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _damage(path: str, kind: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise DataError(f"{path} is a damaged {kind} file: {error}") from None


def document_type(archive: zipfile.ZipFile) -> str | None:
    return next((extension for name, extension in _DOCUMENTS.items() if name in archive.namelist()), None)


@contextmanager
def opened(path: str) -> Iterator[tuple[IO[bytes], str]]:
    """What the file holds, and the name that would tell its format."""
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        start = file.peek(10)[:10]
        if extension := codec_of(start):
            kind, _, read, _ = CODECS[extension]
            stream, name = stack.enter_context(read(file)), without_codec(path)
        elif start.startswith(ZIP):
            with _damage(path, kind := "zip"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                if not (document := document_type(archive)):
                    member = _only_member(archive, path)
                    stream, name = stack.enter_context(archive.open(member)), member.filename.lower()
            if document:
                if sum(member.file_size for member in archive.infolist()) > expansion_limit(path):
                    too_expansive(path)
                file.seek(0)
                yield file, document
                return
        else:
            yield file, without_codec(path)
            return
        yield io.BufferedReader(_Expanding(stream, path, kind), 1 << 16), name


def _only_member(archive: zipfile.ZipFile, path: str) -> zipfile.ZipInfo:
    members = [member for member in archive.infolist() if not _NOT_DATA.search(member.filename)]
    if len(members) != 1:
        names = ", ".join(member.filename for member in members[:10])
        raise DataError(f"{path} holds {len(members)} files of data ({names}); unzip it, and name the one to read")
    if members[0].flag_bits & 1:
        raise DataError(f"{path} is encrypted; unzip it first")
    return members[0]
