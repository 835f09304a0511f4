"""The scripts in docs/examples run as a user would run them, and the reference is complete."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import control_stc as stc

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("script", sorted(DOCS.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example_prints_its_results_and_writes_only_where_it_is_told(script, tmp_path):
    start, figures = tmp_path / "start", tmp_path / "new" / "figures"
    start.mkdir()
    result = subprocess.run(
        [sys.executable, script, figures],
        cwd=start,
        env={**os.environ, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.strip()
    if "savefig" in script.read_text(encoding="utf-8"):
        assert any(figures.iterdir())
    assert not any(start.iterdir())


def test_reference_has_every_public_name():
    page = (DOCS / "api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto(?:class|exception|function):: (\w+)", page, re.MULTILINE)
    assert sorted(listed) == sorted(stc.__all__)
