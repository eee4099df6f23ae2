"""Letters that matplotlib's own font lacks, such as Chinese ones, from the fonts of the machine."""

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def borrow_letters(figure: Figure) -> str:
    """Returns those that no font has."""
    texts = figure.findobj(Text)
    missing = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    missing -= _letters(font_manager.findfont(font_manager.FontProperties()), missing)
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        is_usable = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if missing and is_usable and (found := _letters(font.fname, missing)):
            families.append(font.name)
            missing -= found
    for text in texts if families else ():
        text.set_fontfamily(["sans-serif", *families])
    return "".join(sorted(missing))


def _letters(font_file: str, wanted: set[str]) -> set[str]:
    try:
        font = FT2Font(font_file)
    except (OSError, RuntimeError):  # matplotlib's list of fonts may be out of date
        return set()
    return {letter for letter in wanted if font.get_char_index(ord(letter))}
