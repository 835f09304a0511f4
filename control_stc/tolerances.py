"""Every tolerance, with its reason.

All are relative. Most apply to scaled signals, in which a limit or the domain's boundary is 1.
"""

# ---- Rounding ------------------------------------------------------------------------------------

#: The error that a few operations leave in a number, as a share of the terms that made it.
#: Vertices and faces that differ by no more than this are the same.
ROUNDING = 2e-15

#: A width, angle or gap below this share of its terms counts as zero. It is well above ROUNDING,
#: so that a set that was meant to be flat is found to be neither thin nor empty.
NEGLIGIBLE = 1e-13

#: A relative change below this does not alter a float.
LAST_DIGIT = 1e-16

#: A divisor is raised to this where it may be zero.
TINY = 1e-300

# ---- Plants, set points and simulations ----------------------------------------------------------

#: Couplings weaker than this, after balancing, do not make a mode controllable.
CONTROLLABLE = 1e-10

#: However far from zero a set point lies, it may miss an equilibrium by only this share of a range.
MOST_MISFIT = 1e-3

#: In guessing the sizes of signals, an effect below this share of another counts as none.
WEAK_EFFECT = 1e-9

#: Eigenvalues nearer than the first are copies of one, which rounding has scattered. One whose
#: imaginary part is below the second is printed as real.
REPEATED_MODE, REAL_MODE = 1e-4, 1e-7

#: How far a set point may be from an equilibrium. Root finders deliver about 1e-8.
EQUILIBRIUM = 1e-6

#: Among equilibria, in scaled signals, a singular value or a slack below this share is rounding.
RANK = 1e-11

#: A scaled row that changes by less than this along a unit move does not depend on that move.
NO_SLOPE = 1e-9

#: A dead time this near to a whole number of samples is that number, as 0.3 / 0.1 is meant to be.
WHOLE_SAMPLES = 1e-9

#: How far a time point may be from the grid of samples, in samples.
TIME_GRID = 1e-6

#: The error allowed in each step of integrating a nonlinear plant. It is far below any model error.
INTEGRATION = 1e-8

#: Where a plant chatters, halving Euler's step may change a state by this share of its movement.
SWITCHING = 1e-2

#: The share by which the frequency response of a realisation may miss its transfer function's.
REALISATION = 1e-6

# ---- Designing and certifying sets ---------------------------------------------------------------

#: A set is certified if its proved factor exceeds the contraction by no more than this.
CERTIFICATE = 1e-9

#: A set that cannot meet the contraction exactly is built for a factor this much smaller. That
#: margin covers the tolerances of the certificate and of the solvers.
SLACK = 1e-6

#: The recursion for the largest set has ended when a step moves no vertex by more than this.
CONVERGED = 1e-10

#: A recursion whose steps have shrunk to this converges only in the limit. It goes on with a factor
#: this much smaller, and so reaches a set that is contractive with the factor that was asked for.
CREEPING = 1e-7

#: A set counts as the largest if an outer bound of the largest is at most this much wider.
MAXIMAL = 1e-4

# ---- Controllers ---------------------------------------------------------------------------------

#: A state whose gauge exceeds 1 (or a shell's level) by no more than this is inside. A point that
#: was put on the boundary by dividing by its gauge misses it by a few roundings.
BOUNDARY = 1e-9

#: The most by which an accepted answer of any solver may violate a row. It is below BOUNDARY, so
#: that the state which follows an accepted answer is accepted too.
ACCEPTED = 4e-10

#: An input may pass its limits by this much, two roundings, before it is cut to them.
INPUT_ROUNDING = 4e-16

#: An interval is offered only while the rounding errors that the plant amplifies over it stay below
#: this share of the gauge. Problem 1 is tightened by those errors.
AMPLIFIED_ROUNDING = 1e-5

#: Rewards that differ by less than this are equal, and the longer interval wins.
REWARD_TIE = 1e-9

#: A direction of the input whose effect is below this share of the largest effect has none.
WEAK_INPUT = 1e-9

#: An input whose part without effect is removed may exceed U by this share, which is rounding.
IDLE_INPUT = 1e-15

#: In a PuLP problem, the ratio of a row's two coefficients is balanced up to this or its inverse.
PULP_BALANCE = 1e-14

#: How far a cost's matrix may be from symmetric or semidefinite, as a share of its diagonal.
SYMMETRY = 1e-8

#: The predictive search adds a row of Problem 1 to its QP once the row is violated by more than
#: this, which is below ACCEPTED.
BROKEN = 1e-10

#: It adds a row of a later hold once meeting that row needs a correction above this.
PLANNED = 1e-9

#: A plan's later holds may use at least this share of each limit, even if the estimated disturbance
#: moves their equilibrium up to the limit.
PLANNED_ROOM = 1e-3

#: A row of a plan whose slope is below this does not depend on the input.
FLAT_ROW = 1e-12

#: A singular Q or R gets this share of the identity, so that it sees every mode and input. Riccati
#: steps end once one changes the cost by less than the second share.
COST_TRACE = 1e-9
RICCATI = 1e-9

#: Set points are often copied from a printout, so they are believed to this share of their size.
PRINTED = 1e-5

#: A run's level falls no further than this, so that dividing by it stays in range.
LEAST_LEVEL = 1e-100

#: An input that is this near to a limit may be put on it. A cost is not noticed if it is below the
#: second share of the price.
NEARLY_ON_LIMIT = 1e-4
UNNOTICED = 1e-9

#: An error with less than this share of the declared variance is rounding, and no outlier. One of
#: more than the second number of declared standard deviations is a fault, and teaches nothing.
LEAST_VARIANCE = 1e-16
WILD = 1e12

# ---- Saved files ---------------------------------------------------------------------------------

#: The share of a sum's terms that the proof of a loaded file allows for the sum's rounding.
SUM_ROUNDING = 1e-14

# ---- Linear and quadratic programs ---------------------------------------------------------------

#: The feasibility that the solvers are asked for. It is below ACCEPTED, so that their answers pass.
DAQP_FEASIBILITY = 1e-11
HIGHS_FEASIBILITY = 1e-10

#: DAQP stops once its optimality residual is below this. Its default of 1e-6 would show in gauges.
DAQP_OPTIMALITY = 1e-10

#: The same where only a rough optimum is needed, as in choosing a set's size.
ROUGH_OPTIMALITY = 1e-6

#: HiGHS treats a smaller coefficient as zero. This is the least value that it allows.
HIGHS_ZERO = 1e-12

#: A row whose multiplier is below this does not fix the optimum, which then may not be unique.
IDLE_MULTIPLIER = 1e-9

#: In C, a unit row that is nearer than this to the span of the active rows depends on them.
DEPENDENT = 1e-10

#: The dual simplex method could cycle at a multiplier of zero, so each starts at about this.
PERTURBATION = 1e-13

#: A smaller entry of the pivot row is rounding error: in floats, and with 60 digits.
LEAST_PIVOT = 1e-11
LEAST_PRECISE_PIVOT = 1e-30

#: The same for the batched simplex method, whose pivot rows have length 1.
LEAST_BATCH_PIVOT = 1e-10

#: The simplex method inverts its basis again once updates have left this residual in its rows.
BASIS_RESIDUAL = 1e-10

#: The weight of a variable that does not count in a distance. DAQP needs it to be above 0.
LEAST_WEIGHT = 1e-9

# ---- Polyhedra and convex hulls ------------------------------------------------------------------

#: How far a point may violate a row, as a share of the row's terms, and still be inside. It is
#: above NEGLIGIBLE, so that a flat set contains its own vertices.
MEMBERSHIP = 1e-12

#: The tightest feasibility tolerance that HiGHS accepts. It is applied to normalised sets.
GEOMETRY_LP = 1e-10

#: The fit that chooses the coordinates' units ignores singular values below this share of the
#: largest. They belong to scalings that change no entry.
UNITS_RANK = 1e-10

#: In the search for a set's centre, a Newton step that uses up less than this share of every row's
#: slack is lengthened no further.
NEWTON_RATE = 1e-6

#: Points whose least width is below this share of their greatest have no full-dimensional hull.
FLAT_POINTS = 1e-14

#: How far a normalised hull may miss its checks, on top of the rounding in its data. Merging
#: nearly coplanar facets costs Qhull several digits.
HULL_CHECK = 1e-10

#: Facets of a hull that differ by less than this are one facet, split by rounding.
SAME_FACET = 1e-10

#: A plane that is nearer than this to the origin passes through it, when a facet is triangulated.
THROUGH_ORIGIN = 1e-7

#: A cone thinner than this is dropped: its neighbours contain all of its points, to tolerance.
THIN_CONE = 1e-11

#: A vertex's weight may be negative by this much, so that a state on the common face of two cones
#: is in both.
NEGATIVE_WEIGHT = 1e-10

#: If rounding hides which cone contains a state, the cones whose weights are all above -NEAR_CONE
#: are tried in turn. The first whose vertices reproduce the state to within EXACT_FIT is taken.
NEAR_CONE = 1e-3
EXACT_FIT = 1e-14

#: The weights of some vertices are not refined along a direction in which those vertices are
#: thinner than this share of their size. The refinement would be mostly rounding there.
UNREFINED = 1e-6

#: A drawn projection is complete when no point lies further outside it than this share of its size.
PICTURE = 1e-6
