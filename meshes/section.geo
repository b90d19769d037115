// A flowline glacier in triangles, in the x-y plane with y up. Give it as mesh.file.
//
//   bed       = -slope x + bump sin(2 pi x / length)
//   thickness = edge + dome sin(pi x / length)
//
// With the defaults, the same glacier on an extruded mesh has x = [0, 4000] and
//   bed       = "-0.1 * x + 30 * sin(2 * pi * x / 4000)"
//   thickness = "100 + 100 * sin(pi * x / 4000)"

DefineConstant[ length = 4000, slope = 0.1, bump = 30, edge = 100, dome = 100, size = 20 ];

// Straight edges one cell long, so that every boundary node lies on the formulas.
n = Ceil(length / size);
For i In {0 : n}
  x = length * i / n;
  bed = -slope * x + bump * Sin(2 * Pi * x / length);
  Point(1 + i) = {x, bed, 0};
  Point(n + 2 + i) = {x, bed + edge + dome * Sin(Pi * x / length), 0};
EndFor
For i In {1 : n}
  Line(i) = {i, i + 1};
  Line(n + i) = {n + 1 + i, n + 2 + i};
EndFor
Transfinite Curve{1 : 2 * n} = 2;
left = 2 * n + 1;
right = 2 * n + 2;
Line(left) = {1, n + 2};
Line(right) = {n + 1, 2 * n + 2};
Curve Loop(1) = {1 : n, right, -2 * n : -(n + 1), -left};
Plane Surface(1) = {1};

Physical Curve("bed", 1) = {1 : n};
Physical Curve("surface", 2) = {n + 1 : 2 * n};
Physical Curve("left", 3) = {left};
Physical Curve("right", 4) = {right};
Physical Surface("ice", 5) = {1};
Mesh.MeshSizeMax = size;
