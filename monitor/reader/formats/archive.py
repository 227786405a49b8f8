"""gzip and zip files, which wrap a file of another format."""

import gzip
import io
import zipfile

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats.base import check_size, read_limited

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def matches(data: bytes) -> bool:
    return data.startswith((_GZIP_SIGNATURE, ZIP_SIGNATURE))


def unpack(data: bytes) -> bytes:
    """Return the one file in an archive. Any other data, and a workbook that is itself a zip file, are unchanged."""
    try:
        if data.startswith(_GZIP_SIGNATURE):
            return read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))
        if data.startswith(ZIP_SIGNATURE):
            return _unzip(data)
    except InputError:
        raise
    except Exception as error:  # each way of packing has errors of its own
        raise InputError(f"the file is damaged or cut short ({error})") from None
    return data


def _unzip(data: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [entry for entry in archive.infolist() if not entry.is_dir() and not entry.filename.startswith("__MACOSX")]
    check_size(sum(file.file_size for file in files))
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return data
    files = [entry for entry in files if "readme" not in entry.filename.lower()] or files  # ALFRED packs one in
    if len(files) != 1:
        raise InputError(f"the archive holds {len(files)} files: unpack it and pass one")
    return archive.read(files[0])
