// A map-plane channel round a circular nunatak, with finer cells near it. Give it as mesh.footprint.

DefineConstant[ length = 10000, width = 5000, radius = 600, size = 400, fine = 100 ];

Point(1) = {0, 0, 0};
Point(2) = {length, 0, 0};
Point(3) = {length, width, 0};
Point(4) = {0, width, 0};
Point(5) = {length / 2, width / 2, 0};
For i In {0 : 3}
  Point(6 + i) = {length / 2 + radius * Cos(i * Pi / 2), width / 2 + radius * Sin(i * Pi / 2), 0};
EndFor
For i In {0 : 3}
  Line(1 + i) = {1 + i, 1 + (i + 1) % 4};
  Circle(5 + i) = {6 + i, 5, 6 + (i + 1) % 4};
EndFor
Curve Loop(1) = {1 : 4};
Curve Loop(2) = {5 : 8};
Plane Surface(1) = {1, 2};

Field[1] = Distance;
Field[1].CurvesList = {5 : 8};
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].SizeMin = fine;
Field[2].SizeMax = size;
Field[2].DistMin = fine;
Field[2].DistMax = 3 * radius;
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("inflow", 1) = {4};
Physical Curve("outflow", 2) = {2};
Physical Curve("walls", 3) = {1, 3};
Physical Curve("nunatak", 4) = {5 : 8};
Physical Surface("ice", 5) = {1};
