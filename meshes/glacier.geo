// A valley glacier in tetrahedra, with vertical side walls. Give it as mesh.file.
//
//   bed     = -slope x - trough 4 (y / width) (1 - y / width)
//   surface = -slope x + edge + dome 4 (x / length) (1 - x / length)
//
// With the defaults, the same glacier on an extruded mesh has x = [0, 2000], y = [0, 1000] and
//   bed     = "-0.1 * x - 400 * (y / 1000) * (1 - y / 1000)"
//   surface = "-0.1 * x + 150 + 200 * (x / 2000) * (1 - x / 2000)"

DefineConstant[ length = 2000, width = 1000, slope = 0.1, trough = 100, edge = 150, dome = 50, size = 50 ];

drop = slope * length;
Point(1) = {0, 0, 0};
Point(2) = {length, 0, -drop};
Point(3) = {length, width, -drop};
Point(4) = {0, width, 0};
Point(5) = {0, 0, edge};
Point(6) = {length, 0, edge - drop};
Point(7) = {length, width, edge - drop};
Point(8) = {0, width, edge};

// A Bezier curve on three points is a parabola, and the surface that fills four curves is exact here,
// so every boundary node lies on the formulas.
Point(9) = {length, width / 2, -drop - 2 * trough};
Point(10) = {0, width / 2, -2 * trough};
Point(11) = {length / 2, 0, edge - drop / 2 + 2 * dome};
Point(12) = {length / 2, width, edge - drop / 2 + 2 * dome};

Line(1) = {1, 2};
Bezier(2) = {2, 9, 3};
Line(3) = {3, 4};
Bezier(4) = {4, 10, 1};
Bezier(5) = {5, 11, 6};
Line(6) = {6, 7};
Bezier(7) = {7, 12, 8};
Line(8) = {8, 5};
For i In {1 : 4}
  Line(8 + i) = {i, i + 4};
EndFor

Curve Loop(1) = {1 : 4};
Curve Loop(2) = {5 : 8};
Surface(1) = {1};
Surface(2) = {2};
For i In {1 : 4}
  Curve Loop(2 + i) = {i, 9 + i % 4, -(4 + i), -(8 + i)};
  Plane Surface(2 + i) = {2 + i};
EndFor
Surface Loop(1) = {1 : 6};
Volume(1) = {1};

Physical Surface("bed", 1) = {1};
Physical Surface("surface", 2) = {2};
Physical Surface("front", 3) = {3};
Physical Surface("right", 4) = {4};
Physical Surface("back", 5) = {5};
Physical Surface("left", 6) = {6};
Physical Volume("ice", 7) = {1};
Mesh.MeshSizeMax = size;
