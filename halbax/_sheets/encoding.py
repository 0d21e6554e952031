"""Text as editors and spreadsheets on any system save it."""

import codecs

_BYTE_ORDER_MARKS = {  # UTF-32 first, because its mark starts like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# What word processors and web pages put in place of quotes, spaces and the minus sign.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {"−": "-"}
)


def decode(data: bytes) -> str | None:
    """The text in UTF-8, -16, -32 or Windows-1252; None if it is not text."""
    # Other code pages than Windows-1252 can only garble a unit, which is then refused by name, or
    # a label. They leave the numbers alone.
    text = data.decode(_form(data)) if is_unicode(data) else data.decode("cp1252", "replace")
    return None if "\0" in text else text


def is_unicode(data: bytes) -> bool:
    """Whether the bytes tell their own encoding."""
    try:
        data.decode(_form(data))
    except UnicodeDecodeError:
        return False
    return True


def _form(data: bytes) -> str:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    return next(marked, unmarked)
