"""The header of a text table: where it is, and what its names say."""

import re

from icefem.errors import InputError
from icefem.fields.readers import cells

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)+")
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SUFFIXED = re.compile(
    r"(.+?)[_ ]((?:mm|cm|km|m|ft)(?:_?[wi]e)?(?:(?:_per_|_|/)(?:a|yr|year|d|day|s))?)", re.I
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|-?|1|([kcm]?m|met(er|re)s?|a|yr|years?|kg|[kM]?Pa|K|deg\w*|°C?|(?i:[ymd]{2,4}))(\W.*)?"
)


def plain(name: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", name.casefold())


def name_and_units(name: str) -> tuple[str, str | None]:
    if match := _BRACKETED.fullmatch(name):
        return match[1], match[2].strip() or None
    if match := _SUFFIXED.fullmatch(name):
        return match[1], re.sub(r"_(per_)?(?=(a|yr|year|d|day|s)$)", "/", match[2].lower()).replace("_", " ")
    return name, None


def find_header(above: list[str], separator: str, width: int) -> list[str]:
    """The names in the nearest line above the numbers that has one for each column."""
    candidates = [names for text in above[-20:] if (names := _names(text, separator, width))]
    if len(candidates) > 1 and all(_UNIT.fullmatch(cell) for cell in candidates[-1]):
        units = [cell.strip("()[]") if cell != "-" else "" for cell in candidates[-1]]
        return [
            f"{name} ({unit})" if unit else name for name, unit in zip(candidates[-2], units, strict=True)
        ]
    plain = [
        names for text in above[-20:] if not COMMENT.match(text) and (names := _names(text, separator, width))
    ]
    if not candidates and above and separator == "," and not COMMENT.match(above[-1]):
        names = cells.split(above[-1], separator)
        if 1 < len(names) < width <= 2 * len(names) and not any(" " in name for name in names):
            raise InputError(
                f"the header has {len(names)} names, but the rows have {width} columns. "
                "Commas cannot mark both decimals and columns."
            )
    return (plain or candidates or [[]])[-1]


def _names(text: str, separator: str, width: int) -> list[str]:
    if comment := COMMENT.match(text):
        text = re.sub(r"(?i)^\s*(columns?|fields|variables)\s*[:=]", "", text[comment.end() :])
    for mark in (separator, *cells.SEPARATORS):
        names = cells.split(text, mark)
        if mark == " " and len(names) != width:
            names = re.split(r"\s{2,}", text.strip())
        if mark == " " and len(names) != width:
            names = re.findall(r"\S+?\s*[(\[][^)\]]*[)\]]|\S+", text)
        if mark == " " and len(names) == width + 1:  # A date and its time of day are one cell.
            names = re.sub(r"(?i)\b(date)\s+time\b", r"\1", text).split()
        while len(names) > width and not names[-1]:
            names.pop()
        # A header may also name columns that are empty in every row.
        if mark == separator != " " and len(names) > width and not comment and all(names[1:]):
            names = names[:width]
        worded = any(re.search(r"[^\W\d]", name) and cells.is_text(name) for name in names)
        if len(names) == width and worded and sum(map(bool, names)) >= min(2, width):
            return names
    return []
