"""Every tolerance, with its reason.

All are relative. Most apply to scaled signals, in which a limit or the domain's boundary is 1.
"""

#: A state whose gauge passes 1 (or a shell's level) by no more than this is inside. A point that
#: was put on the boundary by dividing by its gauge misses it by a few roundings.
BOUNDARY = 1e-9

#: The most by which an accepted answer of any solver may break a row. It is below BOUNDARY, so
#: that the state which follows an accepted answer is accepted too.
ACCEPTED = 4e-10

#: What the solvers are asked for: tighter than ACCEPTED, so that their answers pass.
DAQP_FEASIBILITY = 1e-11
HIGHS_FEASIBILITY = 1e-10

#: DAQP stops once its optimality residual is below this. Its default of 1e-6 would show in gauges.
DAQP_OPTIMALITY = 1e-10

#: The same where only a rough optimum is needed, as in choosing a size.
ROUGH_OPTIMALITY = 1e-6

#: A multiplier below this does not hold the optimum in place, so the optimum may not be unique.
IDLE_MULTIPLIER = 1e-9

#: The predictive search adds a row of Problem 1 that is broken by more than the first, which is
#: below ACCEPTED, and a row of a later hold that needs a correction above the second.
BROKEN, PLANNED = 1e-10, 1e-9

#: The later holds of a plan keep this share of each limit, wherever an estimate puts their centre.
PLANNED_ROOM = 1e-3

#: In C, a unit row that is nearer than this to the span of the active rows depends on them.
DEPENDENT = 1e-10

#: How far a cost's matrix may be from symmetric or semidefinite, as a share of its diagonal.
SYMMETRY = 1e-8

#: Rewards that differ by less are equal, and the longer interval wins.
REWARD_TIE = 1e-9

#: A set is certified if its proved factor passes the contraction by no more than this.
CERTIFICATE = 1e-9

#: Sets that cannot meet the contraction exactly are built for a factor this much smaller, which
#: leaves room for every tolerance above.
SLACK = 1e-6

#: The recursion has ended when a step moves no vertex by more than this.
CONVERGED = 1e-10

#: A recursion whose steps have shrunk to this converges only in the limit. It goes on with a factor
#: this much smaller, and so reaches a set that is contractive with the one asked for.
CREEPING = 1e-7

#: A set counts as the largest if an outer bound of the largest is at most this much wider.
MAXIMAL = 1e-4

#: Facets of a hull that differ by less than this are one facet, split by rounding.
SAME_FACET = 1e-10

#: A vertex's weight may be negative by this much: a state on a wall between two cones is in both.
NEGATIVE_WEIGHT = 1e-10

#: Where no cone surely holds a state, those whose weights are above minus the first are tried in
#: turn, and the first whose vertices give the state to within the second is taken.
NEAR_CONE, EXACT_FIT = 1e-3, 1e-14

#: An interval is offered only while the rounding errors that the plant amplifies over it stay below
#: this share of the gauge. Up to here they are paid for by tightening Problem 1.
AMPLIFIED_ROUNDING = 1e-5

#: Couplings weaker than this, after balancing, do not make a mode controllable.
CONTROLLABLE = 1e-10

#: How far a set point may be from an equilibrium. Root finders deliver about 1e-8.
EQUILIBRIUM = 1e-6

#: How far a time point may be from the grid of samples, in samples.
TIME_GRID = 1e-6

# Those of `Polyhedron`, which are shares of the terms that make each number.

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
