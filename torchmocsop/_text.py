"""Escapes that keep a user's names and values as text in Markdown, TensorBoard tags, plots and spreadsheets."""

import re

__all__ = ["csv_cell", "markdown", "printable"]

# Control characters break lines, tables and terminals; lone surrogates cannot be encoded at all.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_MARKDOWN_SYNTAX = re.compile(r"[&<>\\`*_\[\]|#~]|^[-+= ]|(?<=\d)\.(?= )")
_FORMULA_START = re.compile(r"[\t\r]|\s*[-=+@]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def printable(value: object) -> str:
    """The value as one line for a tag, a plot or a terminal: only control characters change, into their escapes."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(value))


def markdown(value: object) -> str:
    """Markdown that renders as the value itself, also inside a table cell."""
    return _MARKDOWN_SYNTAX.sub(lambda match: f"&#{ord(match[0])};", printable(value))


def csv_cell(value: object) -> str:
    """The value as a cell that no spreadsheet runs: text that would start a formula gets a leading apostrophe."""
    text = str(value)
    if isinstance(value, int | float) or _NUMBER.fullmatch(text) or not _FORMULA_START.match(text):
        return text
    return "'" + text
