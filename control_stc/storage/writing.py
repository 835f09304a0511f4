"""A controller as the fields of the file. docs/saving.rst gives their meaning."""

from ..controllers.law import Law
from .plant import plant_fields

FORMAT, VERSION = "control-stc controller", 4


def controller_fields(law: Law) -> dict[str, object]:
    """Return the whole file."""
    plant, model, region = plant_fields(law.plant), law.model, law.region
    # A domain may come from a plant with other names, outputs or order of its limits. That order
    # reaches the last digits of a decision.
    twin = plant_fields(model.plant.declared)
    return {
        "format": FORMAT,
        "version": VERSION,
        "plant": plant,
        "domain_plant": None if twin == plant else twin,
        "coordinates": {
            "state_origin": model.state_origin,
            "input_origin": model.input_origin,
            "known_disturbance": model.plant.disturbance_bounds and model.known_disturbance,
            "state_scale": model.state_scale,
            "input_scale": model.input_scale,
            "fence": model.bounding_box,
        },
        "domain": {
            "predicted": bool(model.plant.predicted_samples),
            "contraction": region.contraction,
            "ultimate_bound": region.ultimate_bound,
            "min_interval": region.step.length,
            "kind": region.kind,
            **region.saved(),
        },
        "controller": {
            "max_interval": law.options.max_interval,
            "exponential": law.options.exponential,
            "method": law.method,
            **law.saved(),
        },
    }
