"""From bytes to text."""

import codecs
import re

from rsiu.files.cells import shown
from rsiu.files.source import Source, option

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What other code pages, or UTF-8, look like when they are read as cp1252.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|^[^\x00-\x7f]{2}$|[ÂÃ][^\x00-\x7f]|[^\x00-\x7fÀ-ÖØ-öø-ÿœ€£°µ–—’\xa0]")


def decode(source: Source, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), source.encoding)
    if encoding is None:
        even, odd = data[:2000:2], data[1:2000:2]
        if odd.count(0) > len(odd) / 2 > even.count(0):
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            encoding = "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            fix = f"Save the file again as UTF-8, or give its {option('encoding', ...)}."
            raise source.error(f"the text is not valid {encoding}. {fix}", line) from None
        # Digits are the same in every code page, so only names can suffer, and `check_name` looks at those.
        text, source.encoding_guessed = data.decode("cp1252", "replace"), True
        source.note(f"it is not UTF-8, so it was read as cp1252. If names look wrong, give {option('encoding', ...)}.")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4000])) > 3:
        raise source.error("this is not a text file or an xlsx workbook. Save it as CSV or xlsx.")
    return text.removeprefix("\ufeff")


def check_name(source: Source, name: str, line: int | None) -> None:
    """Refuse a name that will be in the answer, if it has been read in the wrong code page."""
    if source.encoding_guessed and _NOT_WESTERN.search(name):
        raise source.error(
            f"the file is not UTF-8, and {shown(name)} does not look like Western text. Save it as UTF-8, or give "
            f"its code page, such as {option('encoding', 'cp1251')}.",
            line,
        )
