"""Which encoding a user's text is in."""

import codecs
import re
from collections.abc import Callable

from geoacs.core.errors import GeoacsError, warn

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_LINES = 2000
_SHEET_I = rb"(?<![\w\x80-\xff])[\xdd\xfd][ -]?[1-5]\d\b"  # a Turkish map sheet such as İ17, in cp1254


def _looks_turkish(word: str) -> bool:
    return bool(re.fullmatch("[A-Za-zçğıöşüÇĞİÖŞÜâîû²³]+", word) and re.search("[A-Za-z]|^..?$", word))


def _looks_persian(word: str) -> bool:
    return bool(re.fullmatch("[\u0621-\u06d2]+", word))


def _looks_korean(word: str) -> bool:
    """Everyday Korean keeps to the 2,350 syllables that take two bytes in EUC-KR."""
    return bool(re.fullmatch("[가-힣]+", word)) and len(word.encode("euc_kr")) == 2 * len(word)


_CODE_PAGES: dict[str, tuple[str, Callable[[str], bool]]] = {
    "cp1254": ("Turkish", _looks_turkish),
    "cp1256": ("Persian or Arabic", _looks_persian),
    "cp949": ("Korean", _looks_korean),
}


def checked_encoding(name: str) -> str:
    """Python's name for the encoding that a user gave."""
    try:
        b"a".decode(name, errors="replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise GeoacsError(
            f'--encoding "{name}" is not a known encoding. Try utf-8, cp1254, cp1256 or cp949.'
        ) from None


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """A file's text. A byte-order mark outranks ``encoding``, which may be meant for another input."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(data) or detect_encoding(data, source)
    try:
        return data.decode(name).lstrip("\ufeff")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise GeoacsError(
            f"{source}: line {line} is not {name} text. Save the file as UTF-8, or correct --encoding."
        ) from error


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def detect_encoding(data: bytes, source: str) -> str:
    """UTF-8 if the bytes are that, or else the one code page in which they read as words of its language."""
    if _decodes(data, "utf-8"):
        return "utf-8"
    if b"\0" in data:
        raise GeoacsError(f"{source} is not a text file. Save the table as CSV or xlsx.")
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:_SAMPLE_LINES])
    if len(broken := [line for line in lines if not _decodes(line, "utf-8")]) <= len(lines) / 2:
        raise GeoacsError(
            f'{source} is UTF-8 except for "{broken[0].decode(errors="replace")[:60]}". '
            "Retype the damaged letters or, if the file is in a code page, name it with --encoding."
        )
    fitting = [page for page in _CODE_PAGES if _decodes(data, page) and _reads_well(sample, page)]
    # The example is the word on which the code pages differ most.
    words = re.findall(rb"[\w\x80-\xff]{0,12}[\x80-\xff][\w\x80-\xff]{0,12}", sample)
    word = max(words, key=lambda w: len({w.decode(page, "replace") for page in (*_CODE_PAGES, "cp1252")}))
    if len(fitting) == 1:
        page, example = fitting[0], word.decode(fitting[0], errors="ignore")
        warn(
            f'{source}: read as {page} ({_CODE_PAGES[page][0]}), as in "{example}". Change that with --encoding.'
        )
        return page
    languages = {page: language for page, (language, _) in _CODE_PAGES.items()} | {"cp1252": "Western"}
    readings = (f'{page} ({name}) gives "{word.decode(page, "replace")}"' for page, name in languages.items())
    raise GeoacsError(
        f"{source} is not UTF-8 and does not say what it is: {', '.join(readings)}. "
        "Name the right code page with --encoding, or save the file as UTF-8."
    )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _reads_well(sample: bytes, page: str) -> bool:
    runs = re.findall("[^\x00-\x40\x5b-\x60\x7b-\x7f\xa0\u200c°–—‘’“”…،؛؟]+", sample.decode(page))
    if page != "cp1254" and re.sub(_SHEET_I, b"", sample).isascii():
        return False
    words = {word for word in runs if not word.isascii()}
    return bool(words) and all(map(_CODE_PAGES[page][1], words))
