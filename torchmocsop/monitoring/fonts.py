"""Draws a user's text as written, in installed fonts that have its characters."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams

# A font may have been removed since matplotlib listed it, or be of a kind that FreeType cannot draw.
_UNUSABLE = (OSError, RuntimeError, ValueError)


def literal(text: str) -> dict[str, Any]:
    """Properties under which `text` is not read as mathematics, and has a font for each character."""
    fallbacks = {family for character in set(text) if not character.isascii() and (family := _family_with(character))}
    return {"parse_math": False, "usetex": False, "family": [*rcParams["font.family"], *sorted(fallbacks)]}


@cache
def _family_with(character: str) -> str | None:
    """An installed font family that has the character, or None if the default font has it or no font does."""
    if _has(rcParams["font.family"], character):
        return None
    return _listed_family_with(character) or (_listed_family_with(character) if _list_new_fonts() else None)


def _listed_family_with(character: str) -> str | None:
    # Sans faces first, to match the rest of the picture.
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        with suppress(*_UNUSABLE):
            # Matplotlib's Last Resort font claims every character and draws a box for it.
            in_file = "Last Resort" not in font.name and font_manager.get_font(font.fname).get_char_index(
                ord(character)
            )
            if in_file and _has([font.name], character):
                return font.name
    return None


def _has(families: list[str], character: str) -> bool:
    """Asks the face that matplotlib would draw with: a family's bold face may have what its regular one lacks."""
    path = font_manager.findfont(font_manager.FontProperties(family=families))
    return bool(font_manager.get_font(path).get_char_index(ord(character)))


@cache
def _list_new_fonts() -> bool:
    """Matplotlib lists the system's fonts once and for all, so it misses the one installed to cure the boxes."""
    new = set(font_manager.findSystemFonts()) - {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(new):
        with suppress(*_UNUSABLE):
            font_manager.fontManager.addfont(path)
    return bool(new)
