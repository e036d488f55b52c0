"""Adds this release's numbers to those that `hold` knows, so that the helpers of the folder above serve here too."""

import json
from pathlib import Path

from ..pins import NUMBERS

_ADDED = json.loads(Path(__file__).with_name("numbers.json").read_text("utf-8"))
assert not _ADDED.keys() & NUMBERS.keys()
NUMBERS.update(_ADDED)
