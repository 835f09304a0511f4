"""The former place of the observer's dynamics."""

from .estimation.dynamics import ObserverDynamics as ObserverDynamics
