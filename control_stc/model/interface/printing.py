"""What a constrained plant adds to the ways in which a `control.StateSpace` prints itself."""

from html import escape

from control import StateSpace

from ...constraints import as_code, describe
from ...geometry.polyhedron import Polyhedron
from ..limits import Limits, changes, disturbance_labels

#: The declarations that the constructor takes in the form in which they print.
_PRINTABLE = {
    "state_constraints",
    "input_constraints",
    "output_constraints",
    "mixed_constraints",
    "disturbance_bounds",
    "disturbance_matrix",
    "measured_disturbances",
    "noise_bounds",
}


def as_paragraphs(system: StateSpace, limits: Limits) -> str:
    """Return the declarations for `str`, each as a title over indented lines."""
    sections = _sections(system, limits)
    return "".join(f"\n\n{title}:\n  " + "\n  ".join(lines) for title, lines in sections)


def as_line(system: StateSpace, limits: Limits, html: bool) -> str:
    """Return the declarations for the one-line `repr`."""
    line = "".join(f"; {title}: {', '.join(lines)}" for title, lines in _sections(system, limits))
    return escape(line) if html else line


def as_html(system: StateSpace, limits: Limits) -> str:
    """Return the declarations for a notebook."""
    lines = (f"{title}: {', '.join(lines)}" for title, lines in _sections(system, limits))
    return "".join(f"\n\n<p>{escape(line)}</p>" for line in lines)


def as_arguments(limits: Limits) -> str | None:
    """Return the declarations as keywords, or None if the constructor alone cannot make them."""
    forms = {name: form for name, form in limits.forms().items() if form is not None}
    if set(forms) - _PRINTABLE:
        return None
    return "".join(
        f",\n{name}={as_code(value) if isinstance(value, Polyhedron) else repr(value)}"
        for name, value in forms.items()
        if not isinstance(value, Polyhedron) or len(value.h)
    )


def _sections(system: StateSpace, limits: Limits) -> list[tuple[str, list[str]]]:
    """Return a title and some lines for each declaration that says something."""
    states = system.state_labels
    pushes = disturbance_labels(states, limits.disturbance_matrix, limits.disturbance_inputs)
    regions = {
        "State constraints": (limits.state_constraints, states),
        "Input constraints": (limits.input_constraints, system.input_labels),
        "Output constraints": (limits.output_constraints, system.output_labels),
        "Mixed constraints": (limits.mixed_constraints, states + system.input_labels),
        "Rate limits": (limits.rate_limits, changes(system.input_labels)),
        "Disturbance bounds": (limits.disturbance_bounds, pushes),
        "Noise bounds": (limits.noise_bounds, states),
    }
    if sensor := limits.observer:
        regions["Observer, with output noise"] = sensor.noise_bounds, system.output_labels
        regions["First error"] = sensor.initial_error_bounds, states[: len(sensor.gain)]
    sections = [(title, describe(r, names)) for title, (r, names) in regions.items() if r]
    if limits.measured:
        sections.append(("Measured disturbances", [pushes[index] for index in limits.measured]))
    if limits.retries:
        sections.append(("Retries", [str(limits.retries)]))
    if point := limits.operating_point:
        pairs = zip(states + system.input_labels, [*point.states, *point.inputs], strict=True)
        sections.append(("Operating point", [f"{label} = {value:.6g}" for label, value in pairs]))
    return [section for section in sections if section[1]]
