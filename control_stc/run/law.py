"""`TriggeredLaw`: the law of `mpc` with its runs, and its fields in a file."""

from ..arrays import Array
from ..fileformat.fields import Fields
from ..model.record import PlantRecord
from ..problem.holds import proved_holds
from ..problem.law import Decision, Law, Options
from ..search.plans import check_plans
from ..search.settings import Settings, check_size, read_settings, settings_fields, weighed_states
from ..sets.region import Region
from ..simulation.policy import Reading
from .sensed import SensedRun
from .sensor import SensorLaw
from .stock import StockRun
from .triggered import TriggeredRun


class TriggeredLaw(SensorLaw):
    """The law of `mpc`, as a loop runs it and as a file holds it."""

    method, arguments = "mpc", ()

    def __init__(
        self, plant: PlantRecord, region: Region, options: Options, settings: Settings
    ) -> None:
        check_size(plant, region, settings)
        super().__init__(plant, region, options, settings)
        self.memory_size = len(self.start_reading(None).memory())

    def start(self, memory: Array | None = None) -> TriggeredRun:
        return TriggeredRun(self, memory)

    def start_reading(self, first: Array | None, memory: Array | None = None) -> SensedRun:
        return (StockRun if self.plant.sensing.reporting else SensedRun)(self, first, memory)

    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        action = self.start().step(Reading(self.model.unscaled(direction * size)))
        return Decision(*action[:3]), action.gauge

    @property
    def default_target(self) -> tuple[Array, Array]:
        return self.channel.whole(self.equilibria.aim(self.settings.setpoint).target.point)

    @property
    def interior_point(self) -> tuple[Array, Array]:
        return self.channel.interior_point

    @property
    def default_disturbance(self) -> Array:
        return self.plant.known_disturbance

    def domain_states(self, states: Array) -> Array:
        return self.channel.predicted(states)

    @property
    def setpoint_inputs(self) -> list[str]:
        return self.plant.input_labels

    def check_start(self, state: Array) -> None:
        """Accept any start: outside the domain, the controller heads back."""

    @property
    def weighed_cost(self) -> tuple[Array, Array]:
        """Q for those of the plant's states that it may weigh, and R."""
        count = weighed_states(self.plant, self.region)
        return self.cost[0][:count, :count], self.cost[1]

    def saved(self) -> dict[str, object]:
        objective = self.objective.saved(self.plant, self.weighed_cost, self.price)
        return objective | settings_fields(self.settings)

    @classmethod
    def load(cls, fields: Fields, plant: PlantRecord, region: Region, options: Options) -> Law:
        settings = read_settings(fields, plant, region, options)
        check_plans(region, options.max_interval)
        proved_holds(region, options.max_interval)
        return cls(plant, region, options, settings)
