"""Decoding of text files as editors and spreadsheets save them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_lines(data: bytes) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends.

    A legacy file does not name its code page. It is read as Windows-1252, which is right for the
    ASCII of names and numbers in all of them.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if encoding in (None, "utf-8-sig"):  # line by line, so that one stray byte garbles no other
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    else:
        text = data.decode(str(encoding), errors="replace")
    # Joined files carry a mark in the middle; DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
