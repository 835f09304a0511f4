"""What `robust_to` the gains 0.7 and 1.4 does for the event trigger, under the quiet load."""

import warnings

import control_stc as stc

from ..measure import Table
from .contest import SIX, contest

GAINS = (0.7, 0.85, 1.0, 1.2, 1.4)


def rows(name, gains=GAINS):
    """Yield each design's label, its least margin above a gain of 1, and its totals.

    Those are at the default price, over the plain design's on the exact model.
    """
    entry, exact = contest(name, "quiet"), None
    plants, cost = [entry.plant(gain) for gain in gains], (entry.task.Q, entry.task.R)
    for label, listed in (("plain", []), ("robust_to", [plants[0], plants[-1]])):
        controller = entry.plant().mpc(cost=cost, robust_to=listed)
        results = [entry.score(controller, plant=each) for each in plants]
        totals = [result.cost + controller.price * result.sent for result in results]
        exact = exact or totals[gains.index(1.0)]
        greatest = min(margins.greatest_gain for margins in controller.margins().values())
        yield label, greatest, [total / exact for total in totals]


def main(names=SIX):
    table = Table(
        "Totals at wrong gains, over the plain design's on the exact model (inf: a limit broke)",
        {"plant": 26, "design": 9, "greatest gain": 13, **{f"{gain:g}": 6 for gain in GAINS}},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A run may leave the domain.
        for name in names:
            try:
                for label, greatest, totals in rows(name):
                    table.row(name, label, *(f"{each:.3g}" for each in (greatest, *totals)))
            except stc.DesignError as error:
                table.row(name, "", f"refused: {str(error).split('. ')[0]}")
