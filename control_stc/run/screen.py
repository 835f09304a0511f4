"""Telling an absurd reading, as from a broken wire, from a plant that has really gone far."""

import numpy as np

from .. import tolerances
from ..arrays import Array, Mask, lengths
from ..geometry.polyhedron import support
from ..learning.loads import ErrorBox
from ..search.decisions import LevelLaw

#: A reading is absurd if it is this share of its range beyond its limits, and from its prediction.
FAR = 0.25

#: It is believed after so many more that follow from it, to within this multiple of what the
#: declared disturbance and noise allow.
CONFIRMATIONS, _LOOSELY = 2, 3.0


class Screen:
    """The range of each reading, and how an error of a prediction goes on in the readings.

    Attributes
    ----------
    lower, upper, width : array
        A reading beyond the first two is far outside its limits, or where it has none the domain.
    persistence, tolerance : array
        After the innovations ν, the model expects ``persistence @ ν``, to within the tolerance.
    """

    def __init__(self, law: LevelLaw, box: ErrorBox) -> None:
        sensing, design, model, own = (
            law.plant.sensing,
            law.channel.design,
            law.model,
            law.channel.own,
        )
        rows, (state, held) = sensing.rows[:, :own], law.interior_point
        middle = sensing.rows @ np.append(state, held) + sensing.offset
        ways = np.pad(np.vstack([-rows, rows]), ((0, 0), (0, model.nstates - own)))
        #: The width of each own state's range.
        self.ranges = model.bounding_box.sum(axis=0)[:own]
        reach = ways.clip(0) @ model.bounding_box[1] - ways.clip(None, 0) @ model.bounding_box[0]
        reach = np.minimum(reach, support(design.state_limits, ways) - ways @ model.state_origin)
        direct = np.abs(sensing.rows[:, own:]) @ np.tile(model.input_scale, law.plant.delay + 1)
        below, above = reach.reshape(2, -1) + direct
        self.width = below + above + law.loads.noise
        self.lower, self.upper = (
            middle - below - FAR * self.width,
            middle + above + FAR * self.width,
        )

        scaled, A = rows * self.ranges, law.plant.A[:own, :own]
        unit = lengths(scaled)
        back = (
            self.ranges[:, None]
            * np.linalg.pinv(scaled / unit[:, None], tolerances.NO_SLOPE)
            / unit
        )
        self.persistence = rows @ A @ back
        unseen = np.abs(rows @ A - self.persistence @ rows) @ self.ranges
        self.tolerance = unseen + _LOOSELY * (
            np.abs(rows) @ (box.upper - box.lower) + 6 * law.loads.noise
        )

    def suspects(self, readings: Array, innovation: Array) -> Mask:
        """Tell which readings are absurd, unless those before them confirm them."""
        is_far = (readings < self.lower) | (readings > self.upper)
        return is_far & (np.abs(innovation) > FAR * self.width)

    def follows(self, innovation: Array, last: Array, samples: Array | int) -> Mask:
        """Tell which innovations are what the model expects after the last ones, over a gap."""
        slack = samples * self.tolerance + tolerances.SLACK * np.abs(last)
        return np.abs(innovation - self.persistence.dot(last)) <= slack
