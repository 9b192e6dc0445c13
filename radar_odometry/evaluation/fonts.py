"""Makes a picture's text drawable in any script, with the fonts that the machine has."""

import unicodedata
from contextlib import suppress
from itertools import groupby
from typing import Any

_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"


def fit_fonts(text: Any) -> None:
    """Give a matplotlib `Text` the fonts that it needs, and elide what no font can draw."""
    content = unicodedata.normalize("NFC", text.get_text())
    if content.replace("\n", "").isprintable() and content.isascii():
        return
    families = list(text.get_fontfamily())
    missing = _missing_from(families[0], set(content) - {"\n"})
    for family in _installed_families() if missing else ():
        still_missing = _missing_from(family, missing)
        if still_missing != missing:
            families.append(family)
            missing = still_missing
        if not missing:
            break
    runs = groupby(content, key=missing.__contains__)
    text.set_text("".join(_ELLIPSIS if is_missing else "".join(run) for is_missing, run in runs))
    text.set_fontfamily(families)


def _installed_families() -> list[str]:
    """The families with a regular face. Left out are those whose glyphs are not their letters."""
    from matplotlib.font_manager import fontManager

    regular = {f.name for f in fontManager.ttflist if f.style == "normal" and f.weight == 400}
    # Last Resort draws a box for every character, and Computer Modern has TeX's own encoding.
    return sorted(
        n for n in regular if not n.replace(" ", "").startswith((".", "LastResort", "cm"))
    )


def _missing_from(family: str, characters: set[str]) -> set[str]:
    """The characters that a family cannot draw; all of them if it cannot be loaded."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    with suppress(OSError, RuntimeError, ValueError):
        font = get_font(findfont(FontProperties(family=[family]), fallback_to_default=False))
        return {c for c in characters if not (c.isprintable() and font.get_char_index(ord(c)))}
    return characters
