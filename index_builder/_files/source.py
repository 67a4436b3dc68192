"""From paths to plain bytes, and from bytes to UTF-8 text."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from offerset import InputError

from .reader import Reader

Paths = Path | Sequence[Path]  # each a file, a folder or a glob

LONGEST_ROW = 16_000_000  # bytes
LARGEST_JSON = 256_000_000  # for one array or object, which is read whole
# A packed file may unpack to so many bytes, or to so many times its own size.
_ANY_SIZE, _MOST_GROWTH = 256_000_000, 100
_BLOCK = 1 << 22
_UNPACK: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    # pzstd starts with a frame that readers skip.
    rb"\(\xb5/\xfd|[P-_]\*M\x18": lambda path: pa.input_stream(path.open("rb"), "zstd"),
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
    file: Path  # where the bytes came from
    # With several files, or with folders such as day=1 above a file: each file, with the values
    # that its folders give. The fields above are then the first file's.
    files: list[tuple["Source", dict[str, str]]] = field(default_factory=list)

    def note(self, message: str) -> None:
        self.reader.note(f"{self.name}: {message}")

    def quiet(self) -> "Source":
        """Returns a source that gives no notes, for reading a column on trial."""
        return replace(self, reader=replace(self.reader, note=lambda _: None))


def files_in(paths: Paths) -> dict[Path, Path]:
    """Maps each file, in order, to the path that led to it.

    Markers such as _SUCCESS are left out.
    """
    found: dict[Path, Path] = {}
    for given in [paths] if isinstance(paths, Path) else paths:
        matches = [given] if given.exists() else _matching(given)
        own = {file: top for top in matches for file in (top.rglob("*") if top.is_dir() else [top])}
        for file in sorted(own, key=_natural):
            inner = [file.name, *file.relative_to(own[file]).parts]
            is_marker = any(part[0] in "._" and "=" not in part for part in inner)
            if file == given or not (is_marker or file.is_dir() or file.stat().st_size == 0):
                found[file] = own[file]
        if not matches:
            found[given] = given  # opening it gives the error
    return found


def _matching(pattern: Path) -> list[Path]:
    return list(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207


def _natural(path: Path) -> list[Any]:
    """Returns a sort key under which file 10 follows file 9."""
    return [int(x) if n % 2 else x for n, x in enumerate(re.split(r"([0-9]{1,30})", str(path)))]


@contextmanager
def open_source(paths: Paths, reader: Reader) -> Iterator[Source]:
    """Opens the files as one source. Errors raised while it is open get the file's name."""
    given = [paths] if isinstance(paths, Path) else paths
    name = str(given[0]) + (f" and {len(given) - 1:,} more" if len(given) > 1 else "")
    try:
        with tempfile.TemporaryDirectory(prefix="offerset-") as scratch:
            yield _opened(name, files_in(paths), Path(scratch), reader)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: there is not enough memory to read it") from None
    except OSError as error:
        which = error.filename if len(given) > 1 and error.filename else name
        raise InputError(f"cannot read {which}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None


def _opened(name: str, files: dict[Path, Path], scratch: Path, reader: Reader) -> Source:
    opened, quiet = [], reader.without_repeats()
    for number, (file, top) in enumerate(files.items()):
        (own := scratch / str(number)).mkdir()
        plain = _unpacked(file, own)
        if (head := _head(plain)).strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"):
            folders = (
                part.split("=", 1) for part in file.relative_to(top).parts[:-1] if "=" in part
            )
            opened.append((Source(name, plain, head, own, quiet, file), dict(folders)))
    if not opened:
        raise InputError("the file is empty" if files else "there is no file with data in it")
    if len(opened) > 1:
        reader.note(f"{name}: {len(opened):,} files")
    is_single = len(opened) == 1 and not opened[0][1]
    return replace(opened[0][0], reader=reader, files=[] if is_single else opened)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def _copy(stream: IO[bytes], target: Path, packed: Path | None = None) -> Path:
    most = max(_ANY_SIZE, _MOST_GROWTH * packed.stat().st_size) if packed else None
    with stream, target.open("wb") as file:
        while block := stream.read(_BLOCK):
            file.write(block)
            if most and file.tell() > most:
                raise InputError(
                    f"it unpacks to over {_MOST_GROWTH} times its size, which is the limit for a "
                    "packed file; if that is right, unpack it first"
                )
    return target


def _unpacked(path: Path, scratch: Path) -> Path:
    if not path.is_file():  # a pipe can be read only once
        path = _copy(path.open("rb"), scratch / "piped")
    head = _head(path)
    for magic, unpack in _UNPACK.items():
        if re.match(magic, head):
            return _copy(unpack(path), scratch / "unpacked", path)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if not re.search(r"/$|^__MACOSX/", m.filename)]
            names = [member.filename for member in members]
            if any(member.flag_bits & 1 for member in members):
                raise InputError("the archive is encrypted; unpack it first")
            if len(names) == 1:
                try:
                    return _copy(archive.open(names[0]), scratch / "unpacked", path)
                except NotImplementedError:
                    raise InputError(
                        "the archive is packed in a rare way, such as Deflate64; unpack it first"
                    ) from None
            is_arrays = all(name.endswith(".npy") for name in names)
            if not (is_arrays or {"[Content_Types].xml", "mimetype"} & set(names)):
                raise InputError(
                    f"the archive holds {len(names)} files; unpack it, and give its folder"
                )
    return path


def as_utf8(source: Source) -> Path:
    """Returns the path of the text in UTF-8, with no byte-order mark and one kind of line end."""
    target = source.scratch / "text"
    if target.exists():
        return target
    encoding = _marked_encoding(source.head) or source.reader.encoding
    if encoding is None and source.head.count(b"\0") > len(source.head) // 100 + 2:
        raise InputError("this is not a text file, nor a Parquet, Feather, NumPy or Excel file")
    if encoding is None and _is_plain(source.path):
        target.symlink_to(source.path.absolute())
        return target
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


def _is_plain(path: Path) -> bool:
    """Returns whether the file can be read in place: ASCII in short lines, without quotes."""
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            is_long = len(block) == _BLOCK and b"\n" not in block
            if (
                is_long
                or not block.isascii()
                or any(mark in block for mark in (b'"', b"\r", b"\0"))
            ):
                return False
    return True


def _transcode(path: Path, encoding: str, target: Path) -> None:
    "a".encode(encoding)  # refuses a codec that is not for text
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    is_json, unended, line = None, 0, 1
    with path.open("rb") as file, target.open("wb") as out:
        while True:
            block = given = file.read(_BLOCK)
            is_plain = encoding == "utf-8" and block.isascii() and decoder.getstate() == (b"", 0)
            if not is_plain or b"\r" in block or b"\0" in block:
                text = decoder.decode(block, final=not block)
                block = text.replace("\0", "").replace("\ufeff", "").encode()
            out.write(block)
            if not given:
                return
            is_json = block.lstrip()[:1] in b"[{" if is_json is None else is_json
            end = block.find(b"\n")
            if unended + (len(block) if end < 0 else end) > (
                most := LARGEST_JSON if is_json else LONGEST_ROW
            ):
                raise InputError(f"line {line:,} is longer than the limit of {most:,} bytes")
            unended = unended + len(block) if end < 0 else len(block) - block.rfind(b"\n") - 1
            line += block.count(b"\n")


def _is_western(path: Path) -> bool:
    """Returns whether the file looks like Windows-1252.

    Western text has a few accents among plain letters. Other code pages give runs of them.
    """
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
        while data := file.readline(_BLOCK):
            try:
                line += decoder.decode(data).count("\n")
            except UnicodeError:
                break
    return InputError(
        f"line {line} is not valid {encoding.removesuffix('-sig').upper()}; name the file's "
        "encoding with --encoding (such as cp1251, gbk or cp932), or save it as UTF-8"
    )
