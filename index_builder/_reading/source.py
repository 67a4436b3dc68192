"""From a path to plain bytes, and from bytes to UTF-8 text."""

import bz2
import codecs
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from offerset import InputError

from .reader import Reader

_BLOCK = 1 << 22
_UNPACK: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(path.open("rb"), compression="zstd"),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


@dataclass(frozen=True)
class Source:
    name: str  # as the user gave it
    path: Path  # of the unpacked bytes
    head: bytes
    scratch: Path  # a folder that lasts as long as the source is open
    reader: Reader

    def note(self, message: str) -> None:
        self.reader.note(f"{self.name}: {message}")


@contextmanager
def open_source(path: Path, reader: Reader) -> Iterator[Source]:
    """Errors raised while it is open are given the file's name."""
    try:
        with tempfile.TemporaryDirectory(prefix="offerset-") as scratch:
            plain = _unpacked(path, Path(scratch))
            head = _head(plain)
            if not head.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"):
                raise InputError("the file is empty")
            yield Source(str(path), plain, head, Path(scratch), reader)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def _copy(stream: IO[bytes], target: Path) -> Path:
    with stream, target.open("wb") as file:
        shutil.copyfileobj(stream, file, _BLOCK)
    return target


def _unpacked(path: Path, scratch: Path) -> Path:
    if not path.is_file():  # a pipe can be read only once
        path = _copy(path.open("rb"), scratch / "piped")
    head = _head(path)
    for magic, unpack in _UNPACK.items():
        if head.startswith(magic):
            return _copy(unpack(path), scratch / "unpacked")
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
            if len(names) == 1:
                return _copy(archive.open(names[0]), scratch / "unpacked")
            if not {"[Content_Types].xml", "mimetype"} & set(names):
                raise InputError(f"the archive holds {len(names)} files; unpack the one to read")
    return path


def as_utf8(source: Source) -> Path:
    """A copy of a text file in UTF-8, with no byte-order mark and one kind of line end."""
    target = source.scratch / "text"
    if target.exists():
        return target
    encoding = _marked_encoding(source.head) or source.reader.encoding
    if encoding is None and source.head.count(b"\0") > len(source.head) // 100 + 2:
        raise InputError("this is not a text file, nor a Parquet, .npy or Excel file")
    try:
        _transcode(source.path, encoding or "utf-8", target)
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeError:
        if encoding or not _is_western(source.path):
            raise _undecodable(source.path, encoding or "utf-8") from None
        _transcode(source.path, "cp1252", target)
        source.note("not UTF-8, so read as Windows-1252; --encoding names another")
    return target


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if re.match(rb"(?:[\t\n\r -~]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[\t\n\r -~]){4}", head) else None


def _transcode(path: Path, encoding: str, target: Path) -> None:
    with path.open(encoding=encoding) as text, target.open("w", encoding="utf-8") as out:
        while block := text.read(_BLOCK):
            out.write(block.replace("\0", "").replace("\ufeff", ""))


def _is_western(path: Path) -> bool:
    """Western text has a few accents among plain letters. Other code pages give runs of them."""
    runs = strange = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            if re.search(
                rb"[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]", block
            ):
                return False  # not in Windows-1252, or UTF-8 in part
            runs += len(re.findall(rb"[\x80-\xff]+", block))
            pattern = (
                rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\xa1-\xff]{2}(?![A-Za-z])|[\x82\x83\x86-\x89]"
            )
            strange += len(re.findall(pattern, block))
    return strange <= runs // 10


def _undecodable(path: Path, encoding: str) -> InputError:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file:
        for data in file:
            try:
                line += decoder.decode(data).count("\n")
            except UnicodeError:
                break
    return InputError(
        f"line {line} is not valid {encoding.removesuffix('-sig').upper()}; name the file's "
        "encoding with --encoding (such as cp1251, gbk or cp932), or save it as UTF-8"
    )
