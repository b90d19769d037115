"""Each headline figure of the README is the range of its table in the manual."""

import re

import pytest
from commands import ROOT

README = (ROOT / "README.md").read_text()
MANUAL = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


def cells(table, row="", column=""):
    """Of a marked table, in the rows and columns whose text begins with these patterns."""
    text = re.search(f"<!-- table: {table} -->(.*?)<!-- end -->", MANUAL, re.DOTALL)[1]
    header, _, *rows = (line.strip("| ") for line in text.strip().splitlines())
    wanted = [bool(re.match(column, name)) for name in header.split(" | ")]
    return [
        cell
        for line in rows
        if re.match(row, line.replace(" | ", " "))
        for cell, is_wanted in zip(line.split(" | "), wanted, strict=True)
        if is_wanted
    ]


def figures(*where, pattern=f"({NUMBER})"):
    return [abs(float(re.search(pattern, cell)[1].replace(",", ""))) for cell in cells(*where)]


def ismip_hom(model):
    return figures("ismip_hom/periodic", model, r"\d") + figures("ismip_hom/e-and-f", model, "E, no|F")


def mismip(table, column="p"):
    return figures(table, "`subgrid` 1.6", column)


def fits(row):
    return figures("inversion/fits", row, "Last", pattern=rf"\(({NUMBER})%")


def seconds(row):
    return figures("performance/glaciers", row, "Seconds")


CLAIMS = {
    "Stokes is {} from": lambda: ismip_hom("Stokes") + figures("ismip_hom/e-and-f", "Stokes", "E"),
    "Blatter-Pattyn is {}, and": lambda: ismip_hom("Blatter"),
    "and {} on E with slip": lambda: figures("ismip_hom/e-and-f", "Blatter", "E, slip"),
    "MOLHO is {} on F": lambda: figures("ismip_hom/e-and-f", "MOLHO", "F"),
    "on F and {} on E": lambda: figures("ismip_hom/e-and-f", "MOLHO", "E"),
    "its peak is {} from": lambda: figures("ismip_hom/molho", r"\w MOLHO ", r"\d"),
    "{} km on the linear bed": lambda: mismip("mismip/linear-error"),
    "{} km for four": lambda: mismip("mismip/polynomial-error", r"p = (0\.|1)"),
    "{} km where one jumps": lambda: mismip("mismip/polynomial-error", "p = 0$"),
    "{} km, against": lambda: figures("mismip3d/steady", "SSA", r"\d"),
    "Misfits of {} of": lambda: fits("(?!Greenland|Antarctica)"),
    "{} for whole ice sheets": lambda: fits("Greenland|Antarctica"),
    "At 100 m, {} s with MOLHO": lambda: seconds("Mer de Glace, 100 m MOLHO"),
    "{} s with Blatter-Pattyn": lambda: seconds("Mer de Glace, 100 m Blatter"),
    "{} s with Stokes": lambda: seconds("Mer de Glace, 200 m Stokes "),
    "{} s for Greenland": lambda: seconds("Greenland"),
    "{} s for Antarctica": lambda: seconds("Antarctica, 32"),
    "{} of the time of": lambda: figures("performance/speed", ".*ex48's mesh", r"Time \("),
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_headline_figure_is_the_range_of_its_table(claim):
    before, after = map(re.escape, claim.split("{}"))
    least, greatest = re.search(rf"{before}(?:({NUMBER}) to )?({NUMBER})%?{after}", README).groups()
    measured = CLAIMS[claim]()
    for quoted, figure in (least or greatest, min(measured)), (greatest, max(measured)):
        assert quoted == f"{figure:.{len(quoted.partition('.')[2])}f}"
