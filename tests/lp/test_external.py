"""A user's solver either gives a verdict, or is said to have failed."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pulp
import pytest

import control_stc as stc

from ..plants import discrete, reactor, reactor_set, states_at

STATUS = highspy.HighsModelStatus


def design(solver=None, method="online"):
    """The slanted limit makes the design call HiGHS before the user's solver does."""
    limits = [stc.Polyhedron.from_bounds([-5, -5], [5, 5]), stc.Polyhedron([[1, 1]], [4])]
    plant = discrete([[1.3, 1], [0, 1.2]], [[0.5], [1]], limits, 1)
    return plant.self_triggered(method, contraction=0.9, max_interval=6, shells=2, solver=solver)


def decisions(controller):
    states = states_at(controller.domain, [1, 0.5, 0.1])
    return [[*each.input, each.interval] for x in states for each in controller.candidates(x)]


def assert_as_built_in(solver):
    np.testing.assert_allclose(decisions(design(solver)), decisions(design()), atol=1e-6)


class Reporting(pulp.HiGHS):
    """HiGHS, with one of its statuses reported as another."""

    def __init__(self, real, reported):
        super().__init__(msg=False)
        self.swap, self.swapped = {real: reported}, 0

    def callSolver(self, lp):
        super().callSolver(lp)
        status = lp.solverModel.getModelStatus()
        self.swapped += status in self.swap
        lp.solverModel.getModelStatus = lambda: self.swap.get(status, status)


def test_each_solver_may_have_its_own_thread_count():
    for threads in (4, 1, 3):
        assert_as_built_in(pulp.HiGHS(msg=False, threads=threads))


def test_thread_counts_do_not_disturb_other_threads():
    solvers = [pulp.HiGHS(msg=False, threads=threads) for threads in (2, None, 3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(assert_as_built_in, solvers))


def in_a_forked_worker():
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    assert_as_built_in(pulp.HiGHS(msg=False, threads=1))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_thread_count_works_in_a_fork_of_a_process_that_has_run_highs():
    highspy.Highs.resetGlobalScheduler(True)
    design().problem([0.5, 0], 1).solve(pulp.HiGHS(msg=False, threads=4))
    worker = multiprocessing.get_context("fork").Process(target=in_a_forked_worker)
    worker.start()
    worker.join(30)
    status = worker.exitcode
    worker.kill()
    assert status == 0


def test_the_built_in_solver_works_after_the_user_has_fixed_the_thread_count():
    expected = decisions(design())
    problem = design().problem([0.5, 0], 1)
    highspy.Highs.resetGlobalScheduler(True)
    problem.solve(pulp.HiGHS(msg=False, threads=3))
    assert problem.solverModel.getModelStatus() == STATUS.kOptimal
    np.testing.assert_allclose(decisions(design()), expected, atol=1e-9)


@pytest.mark.parametrize("method", ["online", "explicit"])
@pytest.mark.parametrize(
    ("status", "cause"),
    [
        (STATUS.kTimeLimit, "stopped early|TimeLimit"),
        (STATUS.kObjectiveTarget, "stopped early|GapLimit"),
        (STATUS.kSolveError, "Not Solved|Undefined"),
        (STATUS.kUnbounded, "Unbounded"),
    ],
)
def test_a_failure_is_not_taken_for_infeasibility(method, status, cause):
    with pytest.raises(ValueError, match=f"Reporting failed: .*({cause}).*leave `solver` out"):
        design(Reporting(STATUS.kOptimal, status), method).decide([0.5, 0])


def test_a_real_limit_is_reported():
    domain = reactor_set()
    solver = pulp.HiGHS(msg=False, presolve="off", simplex_iteration_limit=1)
    controller = reactor().self_triggered(domain=domain, solver=solver)
    with pytest.raises(ValueError, match="HiGHS failed: .*(stopped early|IterationLimit)"):
        controller.decide(states_at(domain, [0.9])[0])


def test_a_solver_may_call_an_infeasible_problem_undefined():
    solver = Reporting(STATUS.kInfeasible, STATUS.kUnknown)
    assert_as_built_in(solver)
    assert solver.swapped


@pytest.mark.parametrize("error", [pulp.PulpSolverError("no licence"), OSError("no licence")])
def test_a_solvers_own_error_is_passed_on(error):
    class Broken(pulp.HiGHS):
        def callSolver(self, lp):
            raise error

    with pytest.raises(ValueError, match=r"Broken failed \(no licence\)"):
        design(Broken(msg=False)).decide([0.5, 0])
