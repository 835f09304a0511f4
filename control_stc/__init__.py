"""Self-triggered control of constrained linear plants, for python-control."""

from .controllers.controller import SelfTriggeredController
from .controllers.explicit.controller import ExplicitController
from .controllers.law import Decision
from .controllers.mpc.controller import TriggeredMPC
from .controllers.online.controller import OnlineController
from .controllers.predictive.controller import PredictiveController
from .controllers.predictive.running import RunningController
from .controllers.robustness.margins import Margins
from .errors import DesignError, OutsideDomainError
from .evaluation.result import Evaluation
from .evaluation.runs import evaluate
from .geometry.polyhedron import Polyhedron
from .model.estimation.observer import Observer
from .sets.contractive import ContractiveSet
from .simulation.response import SelfTriggeredResponse
from .storage import load, save
from .system import ConstrainedStateSpace

__version__ = "0.3.0"

__all__ = [
    "ConstrainedStateSpace",
    "ContractiveSet",
    "Decision",
    "DesignError",
    "Evaluation",
    "ExplicitController",
    "Margins",
    "Observer",
    "OnlineController",
    "OutsideDomainError",
    "Polyhedron",
    "PredictiveController",
    "RunningController",
    "SelfTriggeredController",
    "SelfTriggeredResponse",
    "TriggeredMPC",
    "evaluate",
    "load",
    "save",
]
