"""Finds fonts for matplotlib's figures, and saves them."""

import io
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from gpujit.errors import InputWarning


def picture_bytes(chart: Any, extension: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        chart.savefig(content, format=extension[1:], dpi=120)
    return content.getvalue()


def fonts_for(names: Iterable[str]) -> list[str]:
    """Return the usual font, and then installed ones for the letters that it lacks, such as Chinese and Japanese."""
    from matplotlib import font_manager, ft2font, rcParams

    families, usual = list(rcParams["font.family"]), font_manager.findfont(font_manager.FontProperties())
    letters = {ord(letter) for name in names for letter in name if letter.isprintable()}
    missing = letters - ft2font.FT2Font(usual).get_charmap().keys()
    files = font_manager.findSystemFonts() if missing else []
    for file in sorted(files, key=lambda file: ("Sans" not in file, "Regular" not in file, file)):
        with suppress(RuntimeError, OSError):
            font = ft2font.FT2Font(file)
            if found := {letter for letter in missing if font.get_char_index(letter)}:
                font_manager.fontManager.addfont(file)  # It may be newer than matplotlib's list.
                families, missing = [*families, font.family_name], missing - found
        if not missing:
            break
    if missing:
        message = f"No installed font has the letter {chr(min(missing))}. Install one, such as Noto, or write .html."
        warnings.warn(message, InputWarning, stacklevel=3)
    return families
