"""Self-triggered control of constrained linear plants, for python-control."""

from .controllers.controller import SelfTriggeredController
from .controllers.explicit import ExplicitController
from .controllers.mpc import TriggeredMPC
from .controllers.online import OnlineController
from .controllers.predictive import PredictiveController
from .errors import (
    DesignError,
    DesignWarning,
    GuaranteeWarning,
    OutsideDomainError,
    SetPointWarning,
)
from .evaluation.result import Evaluation
from .evaluation.runs import evaluate
from .geometry.polyhedron import Polyhedron
from .model.observer import Observer
from .problem.law import Decision
from .robustness.margins import Margins
from .run.running import RunningController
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
    "DesignWarning",
    "Evaluation",
    "ExplicitController",
    "GuaranteeWarning",
    "Margins",
    "Observer",
    "OnlineController",
    "OutsideDomainError",
    "Polyhedron",
    "PredictiveController",
    "RunningController",
    "SelfTriggeredController",
    "SelfTriggeredResponse",
    "SetPointWarning",
    "TriggeredMPC",
    "evaluate",
    "load",
    "save",
]
