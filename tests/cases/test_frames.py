"""What a run's frames hold, and what a run lets go of."""

import gc
import weakref

import numpy as np
import pytest

import icefem
from icefem.case import frames
from icefem.io.vtk import frame_files, read_frame


def dome(shape="quadrilateral", cells=8):
    return icefem.Glacier(
        mesh={"x": (-20e3, 20e3), "y": (-20e3, 20e3), "cells": [cells, cells], "layers": 3, "shape": shape},
        geometry={"bed": 0, "thickness": "300 * max(0, 1 - (x**2 + y**2) / 1e8)"},
    )


@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_a_large_frame_is_the_same_in_pieces(shape, tmp_path, monkeypatch):
    def cells_of(name):
        icefem.run(dome(shape), "molho", output=icefem.Output(plot=False), folder=tmp_path / name)
        frame = read_frame(tmp_path / name, 0)
        rows = np.hstack([frame.points, frame.fields["velocity"]])[frame.cells].reshape(len(frame.cells), -1)
        return rows[np.lexsort(rows.T)]

    whole = cells_of("whole")
    monkeypatch.setattr(frames, "_MOST_CELLS", 50)
    assert np.array_equal(cells_of("cut"), whole)
    assert len(frame_files(tmp_path / "cut")) > 4


def test_an_earlier_flow_does_not_keep_its_matrices():
    simulation = icefem.Simulation(dome(), "molho", icefem.Time(end=1, step=1))
    simulation.step()
    flow, dynamics = simulation._current.flow, simulation._coupler.dynamics
    residual = weakref.ref(dynamics.balance.parts.residual)
    dynamics.follow_change(simulation._current.state, rebuild=True)
    gc.collect()
    assert residual() is None
    assert flow.interior.velocity.any()
