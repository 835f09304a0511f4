"""Easier variants of a plant, on which a refusal tries its advice before it gives it."""

from dataclasses import replace

from ...geometry.polyhedron import Polyhedron
from ..estimation.kalman import default_gain
from ..record import PlantRecord
from ..sensor import Sensor
from .predictor import predictor_of


def less_disturbed(plant: PlantRecord, share: float) -> PlantRecord:
    """Return the plant with this share of its noise, and of its disturbance about the constant."""

    def scaled(region: Polyhedron) -> Polyhedron:
        return Polyhedron(region.H, share * region.h)

    true = plant.declared
    pushes, noise, sensor = true.disturbance_bounds, true.noise_bounds, true.observer
    if pushes:
        fixed = (1 - share) * pushes.H @ true.known_disturbance
        pushes = Polyhedron(pushes.H, share * pushes.h + fixed)
    if sensor:
        first = sensor.initial_error_bounds
        sensor = Sensor(scaled(sensor.noise_bounds), sensor.gain, first and scaled(first))
    noise = noise and scaled(noise)
    milder = replace(true, disturbance_bounds=pushes, noise_bounds=noise, observer=sensor)
    return _predicted_like(plant, milder)


def slowed(plant: PlantRecord, factor: float) -> PlantRecord:
    """Return a plant with an observer, whose gain is the default for a multiple of its noise."""
    true = plant.declared
    assert true.observer is not None
    noise, _, first = true.observer
    gain = default_gain(replace(true, observer=None), Polyhedron(noise.H, factor * noise.h), first)
    return _predicted_like(plant, replace(true, observer=true.observer._replace(gain=gain)))


def _predicted_like(plant: PlantRecord, variant: PlantRecord) -> PlantRecord:
    """Return the variant, through its own predictor if the plant came from one."""
    predictor = predictor_of(variant) if plant.predicted_samples else None
    return predictor.plant if predictor else variant
