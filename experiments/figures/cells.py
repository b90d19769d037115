"""How the tables word their cells."""

from collections.abc import Iterable

MODELS = {
    "stokes": "Stokes",
    "blatter-pattyn": "Blatter-Pattyn",
    "blatter-pattyn-published": "Blatter-Pattyn, published",
    "molho": "MOLHO",
    "molho-published": "MOLHO, published",
    "ssa": "SSA",
    "w-sia-stokes": "W-SIAStokes",
    "w-sia": "W-SIA",
    "w-sia-published": "W-SIA, published",
    "sia": "SIA",
}


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, and without an exponent."""
    if not value:
        return "0"
    rounded = f"{value:.{digits - 1}e}"
    return f"{float(rounded):,.{max(digits - 1 - int(rounded.partition('e')[2]), 0)}f}"


def fixed(value: float, places: int = 1) -> str:
    return f"{value:z.{places}f}"


def beside(cell: str, published: float | str | None) -> str:
    """With a published figure in brackets, if there is one."""
    return cell if published is None else f"{cell} ({published})"


def length(metres: float) -> str:
    return f"{metres / 1e3:g} km" if metres >= 1000 else f"{metres:g} m"


def span(values: Iterable[float], places: int = 1) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(fixed(each, places) for each in (ordered[0], ordered[-1])))
