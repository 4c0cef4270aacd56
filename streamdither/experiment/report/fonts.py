"""Finds the installed fonts that a plot's labels need."""

from contextlib import suppress

from matplotlib import font_manager

OWN_FAMILY = "DejaVu Sans"  # matplotlib brings it
STAND_IN = "Last Resort"  # it has every letter, as a box


def families_for(text: str) -> tuple[list[str], set[str]]:
    """The families to fall back through, and the letters that none has."""
    missing = {letter for letter in text if letter.isprintable() and not letter.isascii()}
    families = [OWN_FAMILY]
    for font in sorted(font_manager.fontManager.ttflist, key=_preference):
        if not missing:
            break
        if font.name.startswith(STAND_IN):
            continue
        with suppress(OSError, RuntimeError):  # it has been removed, or holds only bitmaps
            face = font_manager.get_font(font.fname)
            if found := {letter for letter in missing if face.get_char_index(ord(letter))}:
                missing -= found
                families.append(font.name)
    return list(dict.fromkeys(families)), missing


def _preference(font: font_manager.FontEntry) -> tuple[bool, bool, bool, str]:
    is_regular = (font.style, font.weight) in (("normal", 400), ("normal", "normal"))
    return not is_regular, font.name != OWN_FAMILY, "Sans" not in font.name, font.name
