"""Older files, brought to the present format before they are read."""

from typing import NamedTuple


class Addition(NamedTuple):
    """Fields that a version added to a section, with the values that older files imply.

    The values are written as `parse` returns them, so every number is a float. With `only`, the
    fields belong to one kind of domain or one method of control.
    """

    version: int
    section: str
    defaults: dict[str, object]
    only: str | None = None


_ADDITIONS = [
    Addition(2, "plant", dict.fromkeys(["operating_point", "disturbance_inputs", "rate_limits"])),
    Addition(2, "plant", {"mixed_constraints": {"H": [], "h": []}}),
    Addition(2, "plant", {"retries": None, "observer": None}),
    Addition(2, "coordinates", {"known_disturbance": None}),
    Addition(2, "domain", {"min_interval": 1.0}),
    Addition(2, "domain", {"step_rows": []}, only="lifted"),
    Addition(3, "plant", {"delay": None, "measured_disturbances": None}),
    Addition(3, "domain", {"predicted": False}),
    Addition(4, "controller", {"setpoint_inputs": None}, only="mpc"),
    Addition(4, "controller", {"price_follows_transient": False, "planned_moves": 0.0}, only="mpc"),
    Addition(4, "controller", {"measured_drift": 0.0, "learn_gains": None}, only="mpc"),
    Addition(4, "domain", {"observer_room": 0.0}),
    Addition(4, "plant", {"noise_std": None, "reporting": None}),
]


def upgraded(document: dict[str, object]) -> dict[str, object]:
    """Return the document with the fields that were added after its version."""
    result, version = dict(document), document.get("version")
    for added_in, part, defaults, only in _ADDITIONS:
        for name in ["plant", "domain_plant"] if part == "plant" else [part]:
            section = result.get(name)
            if version not in range(1, added_in) or not isinstance(section, dict):
                continue
            if only in (None, section.get("kind"), section.get("method")):
                for key in sorted(defaults.keys() & section.keys()):
                    raise ValueError(
                        f"the field '{name}.{key}' is unknown in version {version:g}; remove it"
                    )
                result[name] = section | defaults
    return result
