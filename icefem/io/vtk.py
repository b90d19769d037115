"""flow.pvd: the moving ice body, for ParaView and pyvista.

flow.pvd lists a .pvtu file a frame, which lists a .vtu file a rank. Each is written after those that it
lists, so a reader never meets an unfinished frame.
"""

import errno
import os
import re
from base64 import b64decode, b64encode
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import NDArray

from icefem.arrays import Floats
from icefem.errors import InputError
from icefem.io.atomic import PARTIAL, replacing, writing
from icefem.io.quantities import QUANTITIES
from icefem.io.records import Piece

COLLECTION = "flow.pvd"
FRAMES = "flow"

_FRAME_FILE = re.compile(rf"frame_(\d+)(\.pvtu|_rank_\d+\.vtu)({re.escape(PARTIAL)})?")
_CLOSING, _LONGEST_ENDING = b"  </Collection>\n</VTKFile>", 100
_CELL_TYPES: dict[Literal["triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"], int] = {
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
    "prism": 13,
}
_GAP = "@content@"
"""Stands for an array until the file is written, since the XML library would search and copy it."""
_CHUNK = 3 << 18
"""Bytes that are encoded at a time. Base 64 takes them in threes."""
_NUMBER_TYPES = {"Float64": "<f8", "Int32": "<i4", "Int64": "<i8", "UInt8": "u1"}


def write_piece(folder: Path, frame: int, rank: int, piece: Piece, *, mirror_prisms: bool = False) -> None:
    """Write one rank's share of a frame. Before 9.7, VTK wants a prism's corners mirrored."""
    if mirror_prisms and piece.shape == "prism":
        piece = replace(piece, cells=piece.cells[:, [0, 2, 1, 3, 5, 4]])
    root, grid = _document("UnstructuredGrid")
    contents: list[NDArray] = []

    def add(parent: Element, name: str, values: NDArray, number_type: str) -> None:
        array = _declare(parent, "DataArray", name, values, number_type)
        array.set("format", "binary")
        array.text = _GAP
        contents.append(np.ascontiguousarray(values, _NUMBER_TYPES[number_type]))

    count, corners = piece.cells.shape
    body = SubElement(grid, "Piece", NumberOfPoints=str(len(piece.points)), NumberOfCells=str(count))
    add(SubElement(body, "Points"), "points", piece.points, "Float64")

    cells = SubElement(body, "Cells")
    index_type = "Int32" if max(piece.cells.size, len(piece.points)) < 2**31 else "Int64"
    add(cells, "connectivity", piece.cells.ravel(), index_type)
    add(cells, "offsets", corners * np.arange(1, count + 1), index_type)
    add(cells, "types", np.full(count, _CELL_TYPES[piece.shape]), "UInt8")

    point_data = SubElement(body, "PointData", _active_fields(piece))
    for name, values in piece.fields.items():
        add(point_data, name, values, "Float64")

    with writing(folder / FRAMES):
        (folder / FRAMES).mkdir(exist_ok=True)
    _save(folder / FRAMES / _piece_name(frame, rank), root, contents)


def write_frame(folder: Path, frame: int, time: float, ranks: int, piece: Piece) -> None:
    """Join the ranks' pieces into a frame. It must follow the last in flow.pvd, or be that one.

    Call it on one rank, once all pieces are written. `piece` only gives the names and shapes of the fields.
    """
    root, grid = _document("PUnstructuredGrid")
    grid.set("GhostLevel", "0")
    _declare(SubElement(grid, "PPoints"), "PDataArray", "points", piece.points, "Float64")
    point_data = SubElement(grid, "PPointData", _active_fields(piece))
    for name, values in piece.fields.items():
        _declare(point_data, "PDataArray", name, values, "Float64")
    for rank in range(ranks):
        SubElement(grid, "Piece", Source=_piece_name(frame, rank))
    _save(_frame_path(folder, frame), root)
    if frame == 0 or not _append_to_collection(folder, frame, time):
        _write_collection(folder, frame_times(folder) | {frame: time})


def _append_to_collection(folder: Path, frame: int, time: float) -> bool:
    """In place and in one write, so that a frame costs the same however many came before.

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
    """Of frame `first` and of all later ones. One that is unfinished is given by the name it would get."""
    matches = (_FRAME_FILE.fullmatch(path.name) for path in (folder / FRAMES).glob("frame_*"))
    names = {match[0].removesuffix(PARTIAL) for match in matches if match and int(match[1]) >= first}
    return [folder / FRAMES / name for name in sorted(names)]


def frame_times(folder: Path) -> dict[int, float]:
    """The time of each frame in flow.pvd, by frame number. Empty if there is no such file."""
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
    """All ranks' pieces of a frame as one. Points on the borders between ranks stay doubled."""
    path = _frame_path(folder, frame)
    try:
        sources = [entry.attrib["Source"] for entry in ElementTree.parse(path).iter("Piece")]
        pieces = [piece for source in sources if (piece := _read_piece(path.parent / source))]
        starts = np.cumsum([0] + [len(piece.points) for piece in pieces[:-1]])
        return Piece(
            points=np.concatenate([piece.points for piece in pieces]),
            cells=np.concatenate([piece.cells + start for piece, start in zip(pieces, starts, strict=True)]),
            shape=pieces[0].shape,
            fields={name: np.concatenate([p.fields[name] for p in pieces]) for name in pieces[0].fields},
        )
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read the frame {path}: {error}.") from error


def top_of(piece: Piece, points: Floats) -> dict[str, Floats]:
    """A frame's surface, thickness and surface velocity at the points of its footprint."""
    from scipy.spatial import KDTree

    # Each point of the footprint has one of the frame's right above it, and that is the highest there.
    distances, below = KDTree(points).query(piece.points[:, : points.shape[1]])
    order = np.lexsort((-piece.points[:, 2], np.round(distances, 4), below))
    found, first = np.unique(below[order], return_index=True)
    rows = np.zeros((len(points), 4))
    parts = piece.points[:, 2], piece.fields["thickness"], piece.fields["velocity"][:, :2]
    rows[found] = np.column_stack(parts)[order[first]]
    return dict(zip(("surface", "thickness", "u_surface", "v_surface"), rows.T, strict=True))


def _read_piece(path: Path) -> Piece | None:
    """A .vtu file as `write_piece` wrote it, or None if it has no cells."""
    root = ElementTree.parse(path)

    def arrays(section: str) -> dict[str, NDArray]:
        return {array.attrib["Name"]: _decode(array) for array in root.iterfind(f".//{section}/DataArray")}

    cells = arrays("Cells")
    if not len(cells["types"]):
        return None
    shape = {code: shape for shape, code in _CELL_TYPES.items()}[cells["types"][0]]
    corners = cells["connectivity"].reshape(len(cells["types"]), -1)
    return Piece(arrays("Points")["points"], corners, shape, arrays("PointData"))


def _decode(array: Element) -> NDArray:
    values = np.frombuffer(b64decode(array.text or ""), _NUMBER_TYPES[array.attrib["type"]], offset=8)
    components = int(array.get("NumberOfComponents", "1"))
    return values if components == 1 else values.reshape(-1, components)


def _frame_path(folder: Path, frame: int) -> Path:
    return folder / FRAMES / f"frame_{frame:04d}.pvtu"


def _piece_name(frame: int, rank: int) -> str:
    return f"frame_{frame:04d}_rank_{rank}.vtu"


def _document(kind: str) -> tuple[Element, Element]:
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    return root, SubElement(root, kind)


def _active_fields(piece: Piece) -> dict[str, str]:
    roles = {"Vectors": "velocity", "Scalars": "speed"}
    return {role: name for role, name in roles.items() if name in piece.fields}


def _declare(parent: Element, tag: str, name: str, values: NDArray, number_type: str) -> Element:
    array = SubElement(parent, tag, type=number_type, Name=name)
    if values.ndim == 2:
        array.set("NumberOfComponents", str(values.shape[1]))
    if name in QUANTITIES:
        label = SubElement(array, "InformationKey", name="UNITS_LABEL", location="vtkDataArray")
        label.text = QUANTITIES[name].units
    return array


def _write_collection(folder: Path, times: dict[int, float]) -> None:
    root, collection = _document("Collection")
    for frame, time in times.items():
        file = _frame_path(Path(), frame).as_posix()
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=file)
    _save(folder / COLLECTION, root)


def _save(path: Path, root: Element, contents: Sequence[NDArray] = ()) -> None:
    """Fill the gaps in VTK's inline binary form: an array's length in bytes, then its bytes, in base 64."""
    ElementTree.indent(root)
    first, *rest = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True).split(_GAP.encode())
    with replacing(path) as stream:
        stream.write(first)
        for content, markup in zip(contents, rest, strict=True):
            raw = content.reshape(-1).view(np.uint8).data
            stream.write(b64encode(len(raw).to_bytes(8, "little") + raw[:1]))
            stream.writelines(b64encode(raw[start : start + _CHUNK]) for start in range(1, len(raw), _CHUNK))
            stream.write(markup)
