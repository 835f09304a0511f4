"""Older files, brought to the present format before they are read."""

#: By section, the fields that version 2 added, with the values that version 1 implies.
_PLANT: dict[str, object] = {
    "operating_point": None,
    "disturbance_inputs": None,
    "mixed_constraints": {"H": [], "h": []},
    "rate_limits": None,
    "retries": None,
    "observer": None,
}
_ADDED: dict[str, dict[str, object]] = {
    "plant": _PLANT,
    "domain_plant": _PLANT,
    "coordinates": {"known_disturbance": None},
    "domain": {"min_interval": 1.0},
}
_LIFTED: dict[str, object] = {"step_rows": []}


def upgraded(document: dict[str, object]) -> dict[str, object]:
    """Return a document of version 1 with the fields of version 2."""
    result = dict(document)
    for name, added in _ADDED.items():
        if isinstance(section := document.get(name), dict):
            added = added | _LIFTED if section.get("kind") == "lifted" else added
            for key in sorted(added.keys() & section.keys()):
                raise ValueError(f"the field '{name}.{key}' is unknown in version 1; remove it")
            result[name] = section | added
    return result
