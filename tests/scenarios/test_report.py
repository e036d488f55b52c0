import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread
from pypdf import PdfReader

import jaxrates as jxr
from tests.helpers import close, thorough, vasicek

NAME = '<script>alert("$x^$")</script>=1+1'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path, table = tmp_path_factory.mktemp("report") / "report.html", jxr.example_rates()
    seen = table.history("10y")
    history = jxr.History(rates=seen.rates, dt=seen.dt, dates=seen.dates, name=NAME)
    options = {"title": NAME, "level": 0.03, "prescribed": {"basel": {"table": {"scenarios": {NAME: [1, 0, 0]}}}}}
    jxr.write_report(path, vasicek(), history=history, curve=table.curve(), paths=200, years=20, **options)
    return path


def test_the_report_is_one_file_in_which_names_stay_text(report):
    page = report.read_text("utf-8")
    assert "<script" not in page and page.count("&lt;script&gt;") == 5 and "http" not in page
    assert "Stay at or below 3% for 15 years" in page and "The fit to the history" in page and "bp root mean" in page


def browse(report, *options):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "Install Chromium or Chrome, in which this test opens the report."
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --enable-logging=stderr --disable-lcd-text"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    paths = [f"--user-data-dir={report.parent / 'profile'}", *options, report.as_uri()]
    log = subprocess.run([browser, *flags.split(), *paths], capture_output=True, text=True, timeout=120, check=True)
    assert not re.search("CONSOLE|ERR_FILE", log.stderr)


@thorough
def test_a_browser_draws_its_charts_with_no_errors(report):
    browse(report, "--window-size=1000,9000", f"--screenshot={report.with_suffix('.png')}")
    # Only charts are blue, and a heading parts each from the next.
    pixels = imread(report.with_suffix(".png"))
    blue = np.flatnonzero((pixels[..., 2] - pixels[..., 0] > 0.15).sum(1) > 0)
    assert sum(len(rows) > 100 for rows in np.split(blue, np.flatnonzero(np.diff(blue) > 100) + 1)) == 6


@thorough
def test_it_prints_on_a4_with_nothing_cut_off_or_shrunk(report):
    browse(report, "--no-pdf-header-footer", f"--print-to-pdf={report.with_suffix('.pdf')}")
    pages, sizes = PdfReader(report.with_suffix(".pdf")).pages, []
    close([[page.mediabox.width, page.mediabox.height] for page in pages], [[595.3, 841.9]] * len(pages), 0, 1)
    # A browser shrinks every page if any table is too wide.
    first = pages[0].extract_text(visitor_text=lambda text, matrix, _, __, size: sizes.append((text, matrix[0] * size)))
    close(next(size for text, size in sizes if "No limits" in text), 9.5, 0.01)
    assert NAME in first and "Half-life" in first and "jaxrates.write_report" in pages[-1].extract_text()
