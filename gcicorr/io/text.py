"""Text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from gcicorr.core.errors import InputError, InputWarning, naming, warn
from gcicorr.io import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, *, warn_of_guess: bool = False) -> str:
    """Return the text of a file, with Unix line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which gives the same
    ASCII as every other code page. Set `warn_of_guess` where other letters matter too.

    Raises
    ------
    InputError
        If the file cannot be read, is too large or is not text.
    """
    with naming(path):
        try:
            limits.check_count(Path(path).stat().st_size, limits.MAX_TABLE_BYTES, "bytes of text")
            with open(path, "rb") as file:
                raw = file.read(limits.MAX_TABLE_BYTES)
        except OSError as error:
            raise InputError(f"the file cannot be read: {error.strerror}") from error
        text, guessed = _decode(raw)
        text = text.replace("\ufeff", "").rstrip("\x1a")
        if _CONTROL.search(text):
            workbook = raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
            raise InputError("it is not a text file" + ("; save a workbook as CSV" if workbook else ""))
    if guessed and warn_of_guess:
        warn(InputWarning(f"{path}: not UTF-8, so read as Windows-1252; if that is wrong, save it as UTF-8"))
    return re.sub(r"\r\r?\n?", "\n", text)


def _decode(raw: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked(raw[:400])
    try:
        return raw.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it is not a text file, or its {encoding.upper()} is damaged") from None
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True


def _unmarked(start: bytes) -> str:
    """Tell UTF-16 by its zeros, which fill every second byte of mostly ASCII text."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
