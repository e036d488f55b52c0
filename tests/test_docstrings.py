"""Every public name and method says what it takes and gives, and has an example that prints what it says."""

import inspect
import re
import subprocess
import sys

import pytest

from tests import run_docstrings
from tests.helpers import thorough

PUBLIC = run_docstrings.public()
RESULTS = ("Fit", "Scenarios", "RateTable", "Statistics")
"""The library makes these, so their docstrings list attributes."""


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_every_argument_a_result_and_an_example(name):
    item = PUBLIC[name]
    prose, _, example = inspect.getdoc(item).partition("**Example:**")
    assert ">>> import" in example
    assert inspect.isclass(item) or "**Returns:**" in prose
    if name not in RESULTS and not (inspect.isclass(item) and name.startswith("Abstract")):
        named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose))))
        assert {one for one in inspect.signature(item).parameters if one != "self" and one[0] != "_"} <= named


@thorough
@pytest.mark.parametrize("part", range(2))
def test_the_examples_hold_in_a_new_interpreter(part, tmp_path):
    command = [sys.executable, run_docstrings.__file__, str(part), "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
