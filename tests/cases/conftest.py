import pytest

SLAB = """
[mesh]
x = [0, 80e3]
cells = [40]
layers = 4
periodic = ["x"]

[geometry]
bed = "-x * tan(0.75 * pi / 180) - 1000"
thickness = "1000 + 50 * exp(-5e-8 * (x - 40e3)**2)"

[model]
name = "stokes"

[time]
end = 20
step = 5

[output]
plot = false
"""


@pytest.fixture
def case(tmp_path):
    """A small time-dependent case file."""
    path = tmp_path / "slab.toml"
    path.write_text(SLAB)
    return path


@pytest.fixture
def real_case(tmp_path, data):
    """Gives a case of experiments/cases, beside the data that it reads."""
    from commands import ROOT

    for folder in data.iterdir():
        (tmp_path / folder.name).symlink_to(folder)

    def copy(name):
        (tmp_path / name).write_bytes((ROOT / "experiments" / "cases" / name).read_bytes())
        return tmp_path / name

    return copy
