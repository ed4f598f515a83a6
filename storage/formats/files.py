"""Opens files, compressed or not and in any encoding, and replaces them safely."""

import codecs
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, TextIO

from gbstore.errors import DataError, OperationalError, ProgrammingError, show
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.open_files import is_open_database
from gbstore.storage.formats import archives
from gbstore.storage.formats.archives import too_expansive

MANIFEST = "gbstore.json"
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"))
_MARKS_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class NotUtf8(DataError):
    """The text may be in an encoding of one byte."""


@dataclass(frozen=True)
class FileRequest:
    """What to read, and for which kind of object."""

    duck: Duck
    label: str
    paths: list[str]
    kind: str
    options: Mapping[str, Any]
    # What to read in the file's place, once it has been converted.
    content: bytes | None = None

    @property
    def path(self) -> str:
        if len(self.paths) > 1:
            raise DataError(f"{self.label} matches {len(self.paths)} files, and this format takes one")
        return self.paths[0]

    def option(self, name: str, type: type) -> Any:
        value = self.options.get(name)
        if value is not None and value.__class__ is not type:
            raise ProgrammingError(f"{name} cannot be {show(value)}")
        return value

    @contextmanager
    def binary(self, path: str) -> Iterator[IO[bytes]]:
        if self.content is not None:
            yield io.BytesIO(self.content)
            return
        if is_open_database(path):
            raise DataError(f"{path} is an open database")
        try:
            with archives.opened(path) as (file, _):
                yield file
        except OSError as error:
            raise DataError(f"cannot read {path}: {error.strerror or error}") from None

    def start_of(self, path: str, size: int = 64) -> bytes:
        with self.binary(path) as file:
            return file.read(size)

    def inner_name(self, path: str) -> str:
        """In lower case: the file's name without its compression, or that of the one inside it."""
        with self.binary(path), archives.opened(path) as (_, name):
            return name

    def sample(self, path: str) -> str:
        """The start of it as text, whatever it holds."""
        start = self.start_of(path, 1 << 16)
        return start.decode(_encoding(start[:64], self.option("encoding", str)), "replace").replace("\r\n", "\n")

    def doubt(self, message: str) -> None:
        self.duck.doubts.append(f"{self.label}: {message}")

    @contextmanager
    def text(self, path: str) -> Iterator[TextIO]:
        """Any line ending reads as a newline. A byte that is not text reads as a surrogate, for `require_text`."""
        encoding = _encoding(self.start_of(path), self.option("encoding", str))
        with self.binary(path) as file:
            try:
                yield io.TextIOWrapper(file, encoding, errors="surrogateescape")
            except UnicodeError as error:
                raise DataError(
                    f"{path} is not valid {encoding}: {error}; name its encoding with encoding = '…'"
                ) from None

    def whole_text(self, path: str) -> str:
        limit = archives.expansion_limit(path)
        with self.text(path) as file:
            text = "".join(iter(lambda: file.read(1 << 24) if file.buffer.tell() <= limit else too_expansive(path), ""))
        require_text(text, path, 1)
        return text

    def unzipped(self, path: str) -> str:
        """A path for readers that must seek."""
        with self.binary(path) as file:
            if file.seekable():
                return path
            with tempfile.NamedTemporaryFile(prefix="gbstore-", delete=False) as copy:
                self.duck.afterwards(lambda: os.unlink(copy.name))
                shutil.copyfileobj(file, copy)
            return copy.name


def read_script(path: str) -> str:
    if is_open_database(path):
        raise DataError(f"{path} is an open database")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return decode_script(file.read(), path)
    except OSError as error:
        raise OperationalError(f"cannot read {path}: {error.strerror}") from None


def decode_script(data: bytes, label: str) -> str:
    try:
        return data.decode(_encoding(data[:64], None))
    except UnicodeDecodeError as error:
        raise DataError(f"{label}, line {data.count(10, 0, error.start) + 1}: not UTF-8 text") from None


def _encoding(start: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked or start.startswith(_MARKS_16):
        return marked or "utf-16"
    if given:
        try:
            b"a\0\0\0".decode(given)
        except LookupError:
            raise ProgrammingError(f"unknown encoding {given!r}") from None
        return given
    for nuls, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if len(start) >= 4 and nuls.count(0) * 4 >= len(nuls) * 3:
            return name
    return "utf-8"


def require_text(text: str, path: str, first_line: int) -> bytes:
    try:
        encoded = text.encode()
    except UnicodeEncodeError as error:
        line, byte = first_line + text.count("\n", 0, error.start), ord(text[error.start]) & 0xFF
        # Beside characters that are UTF-8, a stray byte is damage, and no sign of another encoding.
        kind = DataError if re.search("[\x80-\ud7ff\ue000-\U0010ffff]", text) else NotUtf8
        raise kind(
            f"{path}, line {line}: the byte 0x{byte:02X} is not UTF-8; name the file's encoding, "
            "as in encoding = 'windows-1252'"
        ) from None
    if (nul := text.find("\0")) >= 0:
        raise DataError(f"{path}, line {first_line + text.count(chr(10), 0, nul)}: a NUL byte; this is not a text file")
    return encoded


@contextmanager
def replacing(path: str, is_folder: bool, database: str | None) -> Iterator[str]:
    """Gives a path to write to, and moves what was written into place only if all went well."""
    target = os.path.realpath(path)
    if database and target in (database, database + ".wal"):
        raise OperationalError(f"{path} is the database itself")
    if is_open_database(target):
        raise OperationalError(f"{path} is an open database")
    try:
        _require_replaceable(path, target, is_folder)
        with tempfile.TemporaryDirectory(prefix=".gbstore-", dir=os.path.dirname(target)) as workshop:
            draft = os.path.join(workshop, "draft")
            yield draft
            if (extension := os.path.splitext(target.lower())[1]) in archives.CODECS and not is_folder:
                draft = _compressed(draft, extension)
            if is_folder and os.path.exists(target):
                for name in sorted(os.listdir(draft), key=MANIFEST.__eq__):
                    os.replace(os.path.join(draft, name), os.path.join(target, name))
            else:
                os.replace(draft, target)
    except OSError as error:
        raise OperationalError(f"cannot write {path}: {error.strerror or error}") from None


def _compressed(path: str, extension: str) -> str:
    with open(path, "rb") as plain:
        if archives.codec_of(plain.peek(10)):
            return path
        with archives.CODECS[extension][3](path + extension) as packed:
            shutil.copyfileobj(plain, packed)
    return path + extension


def _require_replaceable(path: str, target: str, is_folder: bool) -> None:
    if not os.path.exists(target):
        return
    if not (os.path.isdir(target) if is_folder else os.path.isfile(target)):
        raise OperationalError(
            f"cannot write {path}: it exists, and is not {'a folder' if is_folder else 'an ordinary file'}"
        )
    if is_folder and os.listdir(target) and not os.path.exists(os.path.join(target, MANIFEST)):
        raise OperationalError(f"cannot write {path}: the folder is neither empty nor an earlier export")
