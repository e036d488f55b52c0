"""Every example in the manual runs as it would if pasted, and prints what the page shows."""

import re

import pytest

import jaxrates as jxr
from manual.examples import ROOT, blocks, charts, outputs, pages
from tests.helpers import thorough_case

NUMBER = re.compile(r"[-+]?\d[\d,]*\.?(\d*)(e[-+]\d+)?")


def words_and_numbers(text):
    """Each number with the value of its last digit. Counts of steps depend on the processor's rounding."""
    text = re.sub(r"in \d+ steps", "", text)
    numbers = [
        (float(found[0].replace(",", "")), float(f"1{found[2] or ''}") / 10 ** len(found[1]))
        for found in NUMBER.finditer(text)
    ]
    return re.findall(r"[A-Za-z_]+", NUMBER.sub("", text)), numbers


@pytest.mark.parametrize(
    "page",
    [page if page.name == "README.md" else thorough_case(page) for page in pages() if blocks(page)],
    ids=lambda page: page.name,
)
def test_the_examples_print_what_is_shown(page, tmp_path):
    python = [block[2] for block in blocks(page) if block[1] == "python"]
    assert not python or 'jax.config.update("jax_enable_x64", True)' in python[0]
    for block, printed in zip(blocks(page), outputs(page, tmp_path), strict=True):
        (words, numbers), (shown_words, shown) = map(words_and_numbers, (printed, block[3] or ""))
        assert words == shown_words and len(numbers) == len(shown), printed
        for (number, _), (expected, digit) in zip(numbers, shown, strict=True):
            assert number == pytest.approx(expected, rel=0.02, abs=max(1.01 * digit, 1e-9)), printed
    assert all((page.parent / chart.name).exists() for chart in charts(page, tmp_path))


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs/reference").iterdir())
    assert sorted(re.findall(r"^::: jaxrates\.(\w+)", text, re.MULTILINE)) == jxr.__all__
