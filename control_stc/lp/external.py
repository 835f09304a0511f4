"""Solving with a PuLP solver of the user's choice, on PuLP 3 and PuLP 4."""

from collections.abc import Iterator
from contextlib import contextmanager

import highspy
import pulp

_OPTIMAL, _INFEASIBLE = 1, -1
_WITHOUT = "leave `solver` out to use the built-in one"


def check_solver(solver: object) -> None:
    """Raise unless this is None or a PuLP solver that can run here."""
    if solver is None:
        return
    if not isinstance(solver, pulp.LpSolver):
        raise TypeError(
            f"solver must be a PuLP solver object, such as pulp.HiGHS(msg=False), or None, but "
            f"got {solver!r:.80}"
        )
    try:
        available = solver.available()
    except NotImplementedError:
        return
    if not available:
        raise ValueError(
            f"the solver {type(solver).__name__} is not available here; install it, or {_WITHOUT}"
        )


def solve_with(solver: pulp.LpSolver, problem: pulp.LpProblem) -> dict[str, float] | None:
    """Return each variable's optimal value by name, or None if the problem is infeasible."""
    status, reason = _outcome(solver, problem)
    if status == _OPTIMAL:
        return {variable.name: variable.varValue or 0.0 for variable in problem.variables()}
    if status == _INFEASIBLE:
        return None
    # Some solvers call an infeasible problem undefined. Nothing is lost if that is all it was.
    second_opinion = pulp.HiGHS(msg=False, timeLimit=20, presolve="off")
    if _outcome(second_opinion, problem)[0] == _INFEASIBLE:
        return None
    raise ValueError(
        f"the solver {type(solver).__name__} failed: it {reason}. Take away any limit that it was "
        f"given, or {_WITHOUT}"
    )


def _outcome(solver: pulp.LpSolver, problem: pulp.LpProblem) -> tuple[int, str]:
    """Solve, and return PuLP's status with the words for one that is no verdict."""
    try:
        with _own_thread_count(solver):
            result = problem.solve(solver)
    except (pulp.PulpError, OSError) as error:
        raise ValueError(
            f"the solver {type(solver).__name__} failed ({error}); {_WITHOUT}"
        ) from error
    if hasattr(result, "status"):  # PuLP 4
        return int(result.status), f"ended with the status {result.status.name}"
    # PuLP 3 gives the status of an optimum to whatever a solver has when it stops.
    if result == _OPTIMAL and problem.sol_status != pulp.LpSolutionOptimal:
        return 0, "stopped early, with an answer that is not known to be optimal"
    return result, f"ended with the status {pulp.LpStatus.get(result, result)}"


@contextmanager
def _own_thread_count(solver: pulp.LpSolver) -> Iterator[None]:
    """HiGHS keeps the thread count of a calling thread's first solve, and refuses any other."""
    if not isinstance(solver, pulp.HiGHS) or not solver.threads:
        yield
        return
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
