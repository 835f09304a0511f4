"""Time grids. reported.json has those that failed in other projects, each with its source."""

import json
from pathlib import Path

import control as ct
import numpy as np
import pytest

from ..plants import discrete

REPORTED = json.loads(Path(__file__).with_name("reported.json").read_text())
BUILT_AS = {
    "k/500000.0 for k = 3..99": np.arange(3, 100) / 500000.0,
    "1, 2, 3, 4": [1, 2, 3, 4],
    "k*0.2 for k = 0..24": np.arange(25) * 0.2,
}


def simulate(dt, times, **options):
    controller = discrete(1, 1, 5, 1, dt=dt).self_triggered(max_interval=4)
    return controller.simulate(times, initial_state=3, **options)


@pytest.mark.parametrize("case", REPORTED, ids=lambda case: case["source"])
def test_reported_grids(case):
    dt, times, expect = case["input"]["dt"], BUILT_AS[case["input"]["built_as"]], case["expect"]
    if not expect["accepted"]:
        with pytest.raises(ValueError, match="multiple of the plant's sampling time dt = 0.5"):
            simulate(dt, times)
        return
    response = simulate(dt, times, interpolate=True)
    assert response.time.shape == response.outputs.shape == (expect["n_samples"],)
    assert (response.time[0], response.time[-1]) == (expect["first_time"], expect["last_time"])


@pytest.mark.parametrize("stride", [1, 2, 3, 7])
@pytest.mark.parametrize("dt, start", [(0.1, 0), (0.1, -3.05), (1e-7, 0), (0.01, 1.7e9), (3600, 5)])
def test_rounding_in_a_grid_changes_no_sample(dt, start, stride):
    times = start + np.arange(4) * (stride * dt)
    response = simulate(dt, times)
    plain = simulate(1, np.arange(3 * stride + 1))
    np.testing.assert_array_equal(response.time, times)
    np.testing.assert_array_equal(response.outputs, plain.outputs[::stride])
    np.testing.assert_array_equal(response.transmissions, plain.transmissions)
    assert response.transmission_times == pytest.approx(start + dt * plain.transmissions, rel=1e-14)


def test_one_time_point_is_one_transmission():
    response = simulate(0.1, [2.0])
    assert response.outputs.tolist() == [3]
    assert response.transmission_times.tolist() == [2.0]


@pytest.mark.parametrize(
    "times, error, message",
    [
        (np.linspace(0, 10, 100), ValueError, r"np.arange\(count\) \* plant.dt"),
        ([0, 0.05, 0.1], ValueError, "multiple of the plant's sampling time"),
        ([0, 0.1, 0.3], ValueError, "equally spaced"),
        ([0.2, 0.1, 0], ValueError, "increasing"),
        ([1, 1], ValueError, "increasing"),
        ([0, np.nan], ValueError, "timepts contains NaN"),
        ([0, 1e12], ValueError, "at most 20,000,000"),
        (10, ct.ControlDimension, "1-D array"),
        ([], ct.ControlDimension, "1-D array"),
        (np.zeros((2, 2)), ct.ControlDimension, "1-D array"),
    ],
)
def test_bad_grids(times, error, message):
    with pytest.raises(error, match=message):
        simulate(0.1, times)
