"""Over seeded plants, each value that a refusal or a warning suggests works as it is printed."""

import re
import warnings
from functools import partial

import numpy as np
import pytest

import control_stc as stc

from ..plants import discrete, quietly

NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"

#: Each suggestion's wording, and the changes that it asks for. `share` scales the declared bounds.
SUGGESTIONS = {
    rf"[Aa]bout {NUMBER} times the declared": lambda share: {"share": share, "ultimate_bound": 1},
    rf'"auto", {NUMBER}% of': lambda percent: {
        "share": percent / 100,
        "ultimate_bound": 1,
        "min_interval": "auto",
    },
    rf"or bounds {NUMBER} times": lambda share: {"share": share},
    rf"Use ultimate_bound={NUMBER}": lambda bound: {"ultimate_bound": bound},
    rf"[Uu]se min_interval={NUMBER}(?!\d| and ultimate)": lambda hold: {"min_interval": int(hold)},
    rf"min_interval={NUMBER} and ultimate_bound={NUMBER}": lambda hold, bound: {
        "min_interval": int(hold),
        "ultimate_bound": bound,
    },
    rf"use contraction={NUMBER}": lambda factor: {"contraction": factor},
}


def seeded_design(seed):
    """A design that is likely to be refused or warned of, as a function of its arguments."""
    rng = np.random.default_rng(seed)
    n, period = rng.choice([1, 1, 2]), rng.choice([0.1, 0.3, 1])
    A, B = np.eye(n) + period * rng.normal(-0.1, 0.3, (n, n)), period * rng.normal(size=(n, 1))
    load, noise = np.abs(B).max() * rng.uniform(0.05, 1.2), rng.choice([0, 0.05, 0.4])
    method = rng.choice(["online", "predictive", "mpc"])
    asked = [{}, {}, {"ultimate_bound": 0.05}, {"contraction": 0.9}, {"min_interval": 6}][seed % 5]

    def design(share=1.0, **changes):
        errors = {"disturbance_bounds": share * load, "noise_bounds": share * noise or None}
        plant = discrete(A, B, 1, 1, **errors)
        call = plant.mpc if method == "mpc" else partial(plant.self_triggered, method)
        return call(**asked | changes)

    return design


def message_of(design):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design()
        except stc.DesignError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


def followed(seed):
    """Follow each suggestion, and return their wordings."""
    design = seeded_design(seed)
    message, found = message_of(design), []
    for pattern, changes in SUGGESTIONS.items():
        if match := re.search(pattern, message):
            quietly(design, **changes(*map(float, match.groups())))
            found.append(pattern)
    return found


def test_each_suggested_value_works():
    assert len({pattern for seed in range(12) for pattern in followed(seed)}) >= 4


@pytest.mark.parametrize(
    ("method", "pattern", "whole"), [("predictive", " times", 1), ("online", "%", 100)]
)
def test_the_share_of_the_bounds_is_near_the_largest_that_any_allowed_hold_takes(
    method, pattern, whole
):
    def design(share, **options):
        plant = discrete(0.9, 0.1, 1, 1, disturbance_bounds=0.01 * share, noise_bounds=0.55 * share)
        return plant.self_triggered(method, **options)

    share = float(re.search(NUMBER + pattern, message_of(partial(design, 1)))[1]) / whole
    assert share == 0.8 and design(share, ultimate_bound=1, min_interval="auto")
