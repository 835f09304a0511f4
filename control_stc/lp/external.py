"""Solving with a PuLP solver of the user's choice, on PuLP 3 and PuLP 4."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import pulp

_OPTIMAL, _INFEASIBLE = 1, -1
_ADVICE = "leave `solver` out to use the built-in one"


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
            f"the solver {type(solver).__name__} is not available here; install it, or {_ADVICE}"
        )


def solve_with(solver: pulp.LpSolver, problem: pulp.LpProblem) -> dict[str, float] | None:
    """Return each variable's optimal value by name, or None if the problem is infeasible."""
    status, reason = _outcome(solver, problem)
    if status == _OPTIMAL:
        return {variable.name: variable.varValue or 0.0 for variable in problem.variables()}
    if status == _INFEASIBLE:
        return None
    # Some solvers report an infeasible problem as undefined, so HiGHS is asked whether it is.
    second_opinion = pulp.HiGHS(msg=False, timeLimit=20, presolve="off")
    if _outcome(second_opinion, problem)[0] == _INFEASIBLE:
        return None
    raise ValueError(
        f"the solver {type(solver).__name__} failed: it {reason}. Take away any limit that it was "
        f"given, or {_ADVICE}"
    )


def _outcome(solver: pulp.LpSolver, problem: pulp.LpProblem) -> tuple[int, str]:
    """Solve, and return PuLP's status with a description of it for an error message."""
    try:
        if isinstance(solver, pulp.HiGHS) and solver.threads:
            # HiGHS keeps a pool of workers for each calling thread, and refuses a count other than
            # the pool's. The caller's pool cannot be reset safely, since after a fork its workers
            # no longer exist. So the solve gets a new thread, with a pool of its own.
            with ThreadPoolExecutor(1) as thread:
                solving = thread.submit(problem.solve, solver)
                thread.submit(highspy.Highs.resetGlobalScheduler, True)
            result = solving.result()
        else:
            result = problem.solve(solver)
    except (pulp.PulpError, OSError) as error:
        raise ValueError(
            f"the solver {type(solver).__name__} failed ({error}); {_ADVICE}"
        ) from error
    if hasattr(result, "status"):  # PuLP 4
        return int(result.status), f"ended with the status {result.status.name}"
    # PuLP 3 reports "optimal" also when the solver stopped at a limit with a feasible point.
    if result == _OPTIMAL and problem.sol_status != pulp.LpSolutionOptimal:
        return 0, "stopped early, with an answer that is not known to be optimal"
    return result, f"ended with the status {pulp.LpStatus.get(result, result)}"
