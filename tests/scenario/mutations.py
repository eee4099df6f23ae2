"""Slips of the hand and of the clipboard, made at random."""

import re

_PIECES = [
    *"()[]{},:;-+*/^<>=#&!|%@`'\"\\?~.\t\n 019atei−×²µ",
    *[
        "\n  ",
        "- ",
        ": ",
        ", ",
        "**",
        "<<: ",
        "&x ",
        "*x",
        "1e308",
        "1e-308",
        "inf",
        "-inf",
        "nan",
        "0",
        "-1",
    ],
    *[
        "0,5",
        "true",
        "null",
        "{}",
        "[]",
        "integral(",
        "endemic(",
        "where(",
        "log(",
        "(a)",
        "(0)",
        " and ",
        "not ",
    ],
]
_WORD = re.compile(r"[\w.]+")


def mutated(text, rng, most=3):
    for _ in range(rng.randint(1, most)):
        text = _once(text, rng) or text
    return text


def _once(text, rng):
    at, lines, words = rng.randrange(len(text)), text.split("\n"), list(_WORD.finditer(text))
    row, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(10):
        case 0:
            return text[:at] + text[at + rng.choice([1, 1, 2, 9]) :]
        case 1 | 2:
            return text[:at] + rng.choice(_PIECES) + text[at:]
        case 3:
            del lines[row]
        case 4:
            lines.insert(other, lines[row])
        case 5:
            lines[row] = rng.choice([lines[row][2:], "  " + lines[row], lines[row][: at % 40]])
        case _ if words:
            word, new = rng.choice(words), rng.choice([rng.choice(words)[0], rng.choice(_PIECES)])
            if word[0][0].isdigit():
                new = rng.choice([new, "0", "-1", "1e-9", "1e9", "inf", "7.3"])
            return text[: word.start()] + new + text[word.end() :]
    return "\n".join(lines)


def without_comments(text):
    return re.sub(r"(?m)(^| +)#.*", "", text).replace("\n\n", "\n")
