"""Bytes to text, whatever the encoding."""

import codecs
import re

from predprey.data.reading.messages import log
from predprey.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
    b"\x89HDF": "a NetCDF or HDF5 file, such as a saved fit",
    b"PAR1": "a Parquet file",
}
_CODE_PAGES = [
    "cp1252",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]
_SAMPLE = 100_000
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode(data: bytes) -> str:
    """The text of a file. Only names depend on the choice of code page: digits are ASCII in all."""
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"The file is {what}. Save the table as CSV or .xlsx.")
    if wide := _wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeError:
            raise InputError(
                f"The file starts as {wide.upper()} but is damaged or cut short. Save it again."
            ) from None
    else:
        text = _narrow(data.removeprefix(codecs.BOM_UTF8))
    sample = text[:_SAMPLE].rstrip("\0")
    if len(_CONTROL.findall(sample)) > 2 + len(sample) / 20:
        raise InputError("The file is not text. Save the table as CSV or .xlsx.")
    return text.removeprefix("\ufeff")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _narrow(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        sample = data[max(0, error.start - _SAMPLE) : error.start + _SAMPLE]
    lenient = sample.decode(errors="replace")
    broken = lenient.count("\ufffd")
    if sum(not c.isascii() for c in lenient) >= 2 * broken:
        log.info("The file is UTF-8 with a few stray bytes; a name may show a wrong letter.")
        return data.decode(errors="replace")
    encoding = _code_page(sample)
    log.info(f"The file is not UTF-8. Read it as {encoding}, which affects only the names.")
    return data.decode(encoding, errors="replace")


def _code_page(sample: bytes) -> str:
    # Lone accents amid ASCII give statistics nothing to work on, and are mostly Western European.
    if not re.search(rb"[\x80-\xff]{3}|[\x81-\x9f].[\x81-\x9f]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x40-\xff]+", sample))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
