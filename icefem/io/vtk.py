"""flow.pvd: the moving ice body, for ParaView and pyvista.

flow.pvd lists a .pvtu file a frame, which lists the ranks' .vtu files. Each is written after those that it
lists, so a reader never meets an unfinished frame.
"""

import errno
import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from icefem.errors import InputError
from icefem.io.atomic import PARTIAL, replacing, writing
from icefem.io.records import Piece

COLLECTION = "flow.pvd"
FRAMES = "flow"
XML_HEADING = b"<?xml version='1.0' encoding='utf-8'?>\n"
"""VTK and ParaView spell it otherwise, so it tells icefem's own files from theirs."""

_FRAME_FILE = re.compile(rf"frame_(\d+)(\.pvtu|_rank_\d+(?:_\d+)?\.vtu)({re.escape(PARTIAL)})?")
_CLOSING, _LONGEST_ENDING = b"  </Collection>\n</VTKFile>", 100
_CHUNK = 2**18
_CELL_TYPES: dict[Any, int] = {
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
    "prism": 13,
}


def _as_tetrahedra(prisms: Piece) -> Piece:
    """VTK 9.7 reversed the order of a prism's corners, so no prism has a positive volume in every version.

    Corners are ranked by their place on the map, so that neighbours cut their common face alike.
    """
    x, y = np.moveaxis(prisms.points[prisms.cells[:, :3], :2], 2, 0)
    order = np.lexsort((y, x), axis=1)
    ranked = np.take_along_axis(prisms.cells, np.hstack([order, order + 3]), axis=1)
    cells = ranked[:, [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]]
    (x0, x1, x2), (y0, y1, y2) = (np.take_along_axis(each, order, axis=1).T for each in (x, y))
    clockwise = (x1 - x0) * (y2 - y0) < (x2 - x0) * (y1 - y0)
    cells[clockwise] = cells[clockwise][..., [1, 0, 2, 3]]
    return replace(prisms, cells=cells.reshape(-1, 4), shape="tetrahedron")


def write_piece(folder: Path, frame: int, rank: int, piece: Piece, part: int = 0) -> None:
    """Write a part of a rank's share of a frame. VTK writes to memory, as it does not report a full disk."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import VTK_TYPE_INT32, vtkDataArray, vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    piece = _as_tetrahedra(piece) if piece.shape == "prism" else piece
    grid, points = vtkUnstructuredGrid(), vtkPoints()
    cells, writer = vtkCellArray(), vtkXMLUnstructuredGridWriter()
    points.SetData(numpy_to_vtk(piece.points))
    corners = numpy_to_vtk(piece.cells.ravel(), deep=True, array_type=VTK_TYPE_INT32)
    cells.SetData(piece.cells.shape[1], corners)
    grid.SetPoints(points)
    grid.SetCells(_CELL_TYPES[piece.shape], cells)
    for name, values in piece.fields.items():
        (array := numpy_to_vtk(values)).SetName(name)
        vtkDataArray.UNITS_LABEL().Set(array.GetInformation(), piece.units.get(name, ""))
        grid.GetPointData().AddArray(array)
    grid.GetPointData().SetActiveVectors("velocity")
    grid.GetPointData().SetActiveScalars("speed")
    writer.SetInputData(grid)
    writer.SetCompressorTypeToLZ4()  # It saves more time in encoding than it takes.
    writer.SetCompressionLevel(9)
    writer.SetDataModeToBinary()  # ParaView 5.11 cannot parse appended data if it uses a recent Expat.
    writer.SetHeaderTypeToUInt64()
    writer.WriteToOutputStringOn()
    writer.Write()
    content = writer.GetOutputString()
    with writing(folder / FRAMES):
        (folder / FRAMES).mkdir(exist_ok=True)
    with replacing(folder / FRAMES / _piece_name(frame, rank, part)) as stream:
        stream.write(XML_HEADING)
        for start in range(content.index("<VTKFile"), len(content), _CHUNK):
            stream.write(content[start : start + _CHUNK].encode())


def write_frame(folder: Path, frame: int, time: float, parts: list[int], piece: Piece) -> None:
    """Join the ranks' pieces into a frame. It must follow the last in flow.pvd, or be that one.

    Call it on one rank, once each rank has written so many `parts`. `piece` only gives the names and shapes
    of the fields.
    """
    root, grid = _document("PUnstructuredGrid")
    SubElement(SubElement(grid, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3")
    point_data = SubElement(grid, "PPointData", Vectors="velocity", Scalars="speed")
    for name, values in piece.fields.items():
        components = str(values.shape[1] if values.ndim == 2 else 1)
        array = SubElement(point_data, "PDataArray", type="Float64", Name=name, NumberOfComponents=components)
        SubElement(
            array, "InformationKey", name="UNITS_LABEL", location="vtkDataArray"
        ).text = piece.units.get(name)
    for rank, count in enumerate(parts):
        for part in range(count):
            SubElement(grid, "Piece", Source=_piece_name(frame, rank, part))
    _save(_frame_path(folder, frame), root)
    if frame == 0 or not _append_to_collection(folder, frame, time):
        _write_collection(folder, frame_times(folder) | {frame: time})


def _append_to_collection(folder: Path, frame: int, time: float) -> bool:
    """Append in place and in one write, so that a frame costs the same however many came before.

    It is false if the file does not end with this frame or the one before.
    """
    path = folder / COLLECTION
    with writing(path), suppress(FileNotFoundError), path.open("r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        end = os.pread(file.fileno(), _LONGEST_ENDING, max(size - _LONGEST_ENDING, 0))
        if not end.endswith(_ending(frame - 1)):
            return end.endswith(_ending(frame))
        entry = f'    <DataSet timestep="{float(time)!r}" part="0" '.encode() + _ending(frame)
        place = size - len(_CLOSING)
        if os.pwrite(file.fileno(), entry, place) < len(entry):
            file.truncate(size)
            os.pwrite(file.fileno(), _CLOSING, place)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return True
    return False


def _ending(frame: int) -> bytes:
    return f'file="{_frame_path(Path(), frame).as_posix()}" />\n'.encode() + _CLOSING


def keep_frames_until(folder: Path, time: float) -> int:
    """Drop the frames later than `time`, and any unfinished one. Returns the number of the next frame."""
    times = frame_times(folder)
    kept = {frame: when for frame, when in times.items() if when <= time}
    if kept != times:
        _write_collection(folder, kept)
    following = max(kept, default=-1) + 1
    for path in frame_files(folder, following):
        with writing(path):
            path.unlink(missing_ok=True)
            path.with_name(path.name + PARTIAL).unlink(missing_ok=True)
    return following


def frame_files(folder: Path, first: int = 0) -> list[Path]:
    """Give the files of frame `first` and all later ones. An unfinished one has the name it would get."""
    matches = (_FRAME_FILE.fullmatch(path.name) for path in (folder / FRAMES).glob("frame_*"))
    names = {match[0].removesuffix(PARTIAL) for match in matches if match and int(match[1]) >= first}
    return [folder / FRAMES / name for name in sorted(names)]


def frame_times(folder: Path) -> dict[int, float]:
    """Give the time of each frame in flow.pvd, by frame number. Empty if there is no such file."""
    path = folder / COLLECTION
    if not path.is_file():
        return {}
    try:
        return {
            int(Path(entry.attrib["file"]).stem.removeprefix("frame_")): float(entry.attrib["timestep"])
            for entry in ElementTree.parse(path).iter("DataSet")
        }
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged, or was not written by icefem: {error}.") from error


def read_frame(folder: Path, frame: int) -> Piece:
    """Give all ranks' pieces of a frame as one. Points on the borders between ranks stay doubled."""
    import pyvista

    path = _frame_path(folder, frame)
    try:
        with (
            pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False),
            warnings.catch_warnings(action="ignore"),
        ):
            grid = pyvista.read(path)
        shape = {code: shape for shape, code in _CELL_TYPES.items()}[grid.celltypes[0]]
    except (OSError, RuntimeError, LookupError) as error:
        raise InputError(
            f"Cannot read the frame {path}. It or one of its pieces is missing or damaged."
        ) from error
    fields = {name: np.array(values) for name, values in grid.point_data.items()}
    return Piece(
        np.array(grid.points), np.array(grid.cell_connectivity).reshape(grid.n_cells, -1), shape, fields
    )


def _frame_path(folder: Path, frame: int) -> Path:
    return folder / FRAMES / f"frame_{frame:04d}.pvtu"


def _piece_name(frame: int, rank: int, part: int) -> str:
    return f"frame_{frame:04d}_rank_{rank}{f'_{part}' if part else ''}.vtu"


def _document(kind: str) -> tuple[Element, Element]:
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    return root, SubElement(root, kind)


def _write_collection(folder: Path, times: dict[int, float]) -> None:
    root, collection = _document("Collection")
    for frame, time in times.items():
        file = _frame_path(Path(), frame).as_posix()
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=file)
    _save(folder / COLLECTION, root)


def _save(path: Path, root: Element) -> None:
    ElementTree.indent(root)
    with replacing(path) as stream:
        stream.write(XML_HEADING + ElementTree.tostring(root, encoding="unicode").encode())
