import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

import jaxrates as jxr
from tests.helpers import thorough, vasicek

NAME = '<script>alert("$x^$")</script>=1+1'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path, table = tmp_path_factory.mktemp("report") / "report.html", jxr.example_rates()
    seen = table.history("10y")
    history = jxr.History(rates=seen.rates, dt=seen.dt, dates=seen.dates, name=NAME)
    jxr.write_report(path, vasicek(), history=history, curve=table.curve(), paths=200, years=20, title=NAME, level=0.03)
    return path


def test_the_report_is_one_file_in_which_names_stay_text(report):
    page = report.read_text("utf-8")
    assert "<script" not in page and page.count("&lt;script&gt;") == 3 and "http" not in page
    assert "Stay at or below 3% for 15 years" in page and "The fit to the history" in page and "bp root mean" in page


@thorough
def test_a_browser_draws_its_charts_with_no_errors(report):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "Install Chromium or Chrome, in which this test opens the report."
    picture = report.with_suffix(".png")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --enable-logging=stderr --window-size=1000,4200 --disable-lcd-text"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    paths = [f"--user-data-dir={report.parent / 'profile'}", f"--screenshot={picture}", report.as_uri()]
    log = subprocess.run([browser, *flags.split(), *paths], capture_output=True, text=True, timeout=120, check=True)
    assert not re.search("CONSOLE|ERR_FILE", log.stderr)
    # Only charts are blue, and a heading parts each from the next.
    pixels = imread(picture)
    blue = np.flatnonzero((pixels[..., 2] - pixels[..., 0] > 0.15).sum(1) > 0)
    assert sum(len(rows) > 100 for rows in np.split(blue, np.flatnonzero(np.diff(blue) > 100) + 1)) == 4
