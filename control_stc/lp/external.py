"""Solving with a PuLP solver of the user's choice, on PuLP 3 and PuLP 4."""

from typing import Any

import pulp


def check_solver(solver: Any) -> None:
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
            f"the solver {type(solver).__name__} is not available here; install it, or leave "
            "`solver` out to use the built-in one"
        )


def solve_with(solver: Any, problem: Any) -> dict[str, float] | None:
    """Return each variable's value by name, or None if the solver reports no optimum."""
    try:
        result = problem.solve(solver)
    except pulp.PulpError as error:
        raise ValueError(
            f"the solver {type(solver).__name__} failed ({error}); leave `solver` out to use the "
            "built-in one"
        ) from error
    # PuLP 3 returns the status, and PuLP 4 an object that has one.
    if int(getattr(result, "status", result)) != 1:
        return None
    return {variable.name: variable.varValue or 0.0 for variable in problem.variables()}
