"""The answer does not depend on where a glacier is, which way it faces, or what cells it is cut into."""

import meshio
import numpy as np
import pytest
from commands import ROOT
from glaciers import changed, difference, speed
from setups.ismip import periodic

import icefem

SLIDING = icefem.Friction(law="linear", coefficient=1500)
MODELS = ["stokes", "w-sia-stokes", "w-sia", "sia", "blatter-pattyn", "molho", "ssa"]


def bumps(along="x", across="y", origin=0.0, shift=0.0):
    waves = f"sin(2 * pi * ({along} - {origin + shift}) / 20e3)"
    waves += f" * (1 + cos(2 * pi * ({across} - {origin}) / 20e3) / 2)"
    span = (origin, origin + 20e3)
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=span, y=span, cells=[5, 5], layers=2, periodic=["x", "y"]),
        geometry=icefem.Geometry(surface=f"-0.01 * ({along} - {origin})", thickness=f"1000 - 200 * {waves}"),
        friction=SLIDING,
    )
    return glacier


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_turned_shifted_and_moved(model):
    def grid(glacier):
        result = icefem.run(
            glacier, model, icefem.Time(end=0.01, step=0.01), solver=icefem.Solver(tolerance=1e-10)
        )
        return np.array([speed(result), result["thickness"], result["w_surface"]]).reshape(3, 6, 6)[
            :, :-1, :-1
        ]

    reference = grid(bumps())
    for other in (
        grid(bumps("y", "x")).swapaxes(1, 2),
        np.roll(grid(bumps(shift=8e3)), -2, axis=2),
        grid(bumps(origin=1e6)),
    ):
        assert max(map(difference, other, reference)) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("model", ["stokes", "blatter-pattyn", "molho"])
def test_a_strip_with_slippery_sides_is_a_flowline(model, shape):
    line = changed(periodic("B", 20e3, 24, 3), friction=SLIDING)
    mesh = icefem.Mesh(x=(0, 20e3), y=(0, 1600), cells=[24, 2], layers=3, periodic=["x"], shape=shape)
    strip = icefem.run(
        changed(line, mesh=mesh, boundaries={"front": "free-slip", "back": "free-slip"}), model
    )
    reference = icefem.run(line, model).interpolator("u_surface")(strip.x)
    assert difference(strip["u_surface"], reference) < (1e-6 if shape == "quadrilateral" else 0.01)


@pytest.mark.parametrize("model", ["stokes", "molho"])
def test_slippery_walls_at_an_angle(model, tmp_path):
    def channel(degrees):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 4e3, 7), np.linspace(0, 2e3, 4)))
        cells = [[7 * j + i, 7 * j + i + 1, 7 * j + i + 8, 7 * j + i + 7] for j in range(3) for i in range(6)]
        rim = [*range(7), 13, 20, *range(27, 20, -1), 14, 7, 0]
        tags = [np.full(18, 2), np.full(18, 1)]
        mesh = meshio.Mesh(
            np.c_[cos * x - sin * y, sin * x + cos * y, 0 * x],
            [("quad", cells), ("line", np.c_[rim[:-1], rim[1:]])],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        )
        mesh.write(tmp_path / "channel.msh", "gmsh22", binary=False)
        along, across = f"({cos} * x + {sin} * y)", f"({cos} * y - {sin} * x)"
        glacier = icefem.Glacier(
            mesh=icefem.Mesh(footprint=tmp_path / "channel.msh", groups={"wall": 1}, layers=2),
            geometry=icefem.Geometry(surface=f"-0.05 * {along}", thickness=f"300 + 0.05 * {across}"),
            friction=SLIDING,
            boundaries={"wall": "free-slip"},
        )
        result = icefem.run(glacier, model)
        return cos * result["u_surface"] + sin * result["v_surface"]

    assert difference(channel(30), channel(0)) < 1e-6


SECTION = icefem.Glacier(
    mesh=icefem.Mesh(x=(0, 4000), cells=[200], layers=12),
    geometry=icefem.Geometry(
        bed="-0.1 * x + 30 * sin(2 * pi * x / 4000)", thickness="100 + 100 * sin(pi * x / 4000)"
    ),
)
VALLEY = icefem.Geometry(
    bed="-0.1 * x - 400 * (y / 1000) * (1 - y / 1000)",
    surface="-0.1 * x + 150 + 200 * (x / 2000) * (1 - x / 2000)",
)


def volume_mesh(name, size, folder):
    source = folder / name
    source.write_text(f"size = {size};\n" + (ROOT / "meshes" / name).read_text())
    return icefem.Glacier(mesh=icefem.Mesh(file=source))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stokes", "w-sia-stokes", "w-sia", "blatter-pattyn"])
def test_triangles_agree_with_columns(model, tmp_path):
    # With the default min_stress, W-SIAStokes has a stiff crust a metre thick, which no mesh here resolves.
    settings = icefem.Model(name=model, vertical_degree=2, min_stress=5e4 if model == "w-sia-stokes" else 1e3)
    drawn = volume_mesh("section.geo", 20, tmp_path)
    inner = slice(10, -10)  # W-SIA cannot feel the end walls, so its speed jumps there.
    columns, triangles = (icefem.run(glacier, settings) for glacier in (SECTION, drawn))
    for name, limit in ("u_surface", 0.01), ("u_mean", 0.01), ("w_surface", 0.05):
        assert difference(triangles.interpolator(name)(columns.x)[inner], columns[name][inner]) < limit

    later = icefem.Time(end=0.02, step=0.01) if model == "w-sia" else icefem.Time(end=2, step=0.5)
    moved, drawn_moved = (icefem.run(glacier, settings, later) for glacier in (SECTION, drawn))
    change = drawn_moved.interpolator("thickness")(columns.x) - columns["thickness"]
    assert difference(change[inner], (moved["thickness"] - columns["thickness"])[inner]) < 0.05
    assert drawn_moved.summary["mass_error"] < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stokes", "blatter-pattyn"])
def test_tetrahedra_agree_with_columns(model, tmp_path):
    settings = icefem.Model(name=model, vertical_degree=2)
    cells = [20, 14] if model == "stokes" else [60, 40]
    extruded = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 2000), y=(0, 1000), cells=cells, layers=4), geometry=VALLEY
    )
    columns = icefem.run(extruded, settings)
    tetrahedra = icefem.run(volume_mesh("glacier.geo", 70, tmp_path), settings)
    assert speed(tetrahedra).max() == pytest.approx(speed(columns).max(), rel=0.01)


def test_a_gmsh_footprint_with_a_hole():
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(footprint=ROOT / "meshes" / "nunatak.geo", layers=2),
        geometry=icefem.Geometry(surface="-0.03 * x", thickness=400),
        friction=SLIDING,
        boundaries={"front": "free-slip", "back": "free-slip"},
    )
    result = icefem.run(glacier, "ssa")
    distance = np.hypot(result.x - 5000, result.y - 2500)
    assert not speed(result)[distance < 601].any()
    assert not result["v_surface"][result.y == 0].any()
    assert result.interpolator("v_surface")(4000, 3300) == pytest.approx(
        -result.interpolator("v_surface")(4000, 1700), rel=0.05
    )


def test_elmers_meshes(data):
    footprint = icefem.Glacier(
        mesh=icefem.Mesh(footprint=data / "meshes" / "teterousse.msh", layers=3),
        geometry=icefem.Geometry(surface="0.2 * (x - 948000)", thickness=50),
    )
    outline = icefem.Mesh(outline=data / "tete_rousse" / "Contour_TR_glacier.dat", resolution=16, layers=3)
    read, meshed = (
        icefem.run(glacier, "blatter-pattyn") for glacier in (footprint, changed(footprint, mesh=outline))
    )
    assert read["u_surface"].min() == pytest.approx(meshed["u_surface"].min(), rel=0.03)

    profiles = {
        name: {"file": data / "meshes" / f"steady_ELA400_{file}.dat"}
        for name, file in (("bed", "bedrock"), ("surface", "surface"))
    }
    strip = icefem.Glacier(
        mesh=icefem.Mesh(file=data / "meshes" / "testglacier.msh"), geometry=icefem.Geometry(**profiles)
    )
    stretched = icefem.run(strip, "stokes")
    columns = icefem.run(changed(strip, mesh=icefem.Mesh(x=(0, 2500), cells=[250], layers=8)), "stokes")
    assert speed(stretched).max() == pytest.approx(speed(columns).max(), rel=0.01)
