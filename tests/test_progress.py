"""Work goes on, whatever has become of the standard error stream."""

import io
import sys

import pytest

from control_stc.progress import progress_bar

from .plants import double_integrator


class Log:
    """The least that `print` needs, as programs that redirect their errors often have."""

    def __init__(self):
        self.text = ""

    def write(self, text):
        self.text += text


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("progress", [None, False, True])
@pytest.mark.parametrize("make", [lambda: None, Log, closed])
def test_a_design_needs_no_console(make, progress, monkeypatch):
    stream = make()
    monkeypatch.setattr(sys, "stderr", stream)
    controller = double_integrator().self_triggered(
        "explicit", contraction=0.8, max_interval=2, shells=2, progress=progress
    )
    assert controller.decide([0, 0]).interval == 2
    if make is Log:
        assert ("shells" in stream.text) == bool(progress)


def test_a_bar_counts_its_steps(capsys):
    with progress_bar(True, "work", "steps", 3) as bar:
        bar.update()
        bar.update(2)
    assert "3/3" in capsys.readouterr().err
