"""Decoding a text file by what it says of itself."""

import codecs

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(raw: bytes) -> str:
    """By the byte-order mark, or by the zero bytes of UTF-16; else UTF-8."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return encoding


def tidied(text: str) -> str:
    """Without what word processors and DOS add."""
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
