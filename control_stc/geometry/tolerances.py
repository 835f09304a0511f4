"""The tolerances of polyhedral computations. All are relative, so units do not matter."""

#: The error that a few operations leave in a number, as a share of the terms that made it.
#: Corners and faces that differ by no more than this are one.
ROUNDING = 2e-15

#: A width, angle or gap below this share of its terms counts as zero. It is well clear of
#: ROUNDING, so that a set that was meant to be flat is neither thin nor empty.
NEGLIGIBLE = 1e-13

#: How far a point may break a row, as a share of the row's terms, and still be inside. It is
#: above NEGLIGIBLE, so that a flat set holds its own vertices.
MEMBERSHIP = 1e-12

#: The tightest feasibility tolerance that HiGHS accepts. It is applied to centred, rounded sets.
GEOMETRY_LP = 1e-10

#: How far a centred, rounded hull may miss its checks, on top of the rounding in its data.
#: Merging nearly coplanar facets costs Qhull several digits.
HULL_CHECK = 1e-10

#: A picture is complete when no point lies further outside it than this share of its size.
PICTURE = 1e-6
