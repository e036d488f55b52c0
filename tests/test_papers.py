"""Each formula that docs/papers.md corrects is wrong as printed, and right once corrected."""

import dataclasses
import functools
import math

import numpy as np
import pytest

from experiments import goutte_boroumand_porcher as quadratic
from experiments.as_printed import bridgeman, goutte_boroumand_porcher
from experiments.as_printed.__main__ import PAPERS, shown
from experiments.bridgeman_samples import model_of


@functools.cache
def rows(paper):
    return PAPERS[paper].rows()


@pytest.mark.parametrize("paper", PAPERS)
def test_the_corrected_formulas_hold(paper):
    for row in rows(paper):
        assert float(row.corrected) == pytest.approx(float(row.truth), rel=row.tolerance, abs=0), row.label


@pytest.mark.parametrize("paper", PAPERS)
def test_the_printed_formulas_do_not(paper):
    for row in rows(paper):
        assert float(row.printed) != pytest.approx(float(row.truth), rel=20 * row.tolerance), row.label


@pytest.mark.parametrize(
    ("paper", "label", "printed"),
    [
        ("damico_manca_salvi", "(2.5)", 0.080356),
        ("damico_manca_salvi", "Theorem 2.5", 0.0024232),
        ("damico_manca_salvi", "(2.15)", 0.0018705),
        ("damico_manca_salvi", "(2.29)", 0.36423),
        ("damico_manca_salvi", "(2.38)", 0.21433),
        ("damico_manca_salvi", "(2.39)", 0.68259),
        ("goutte_boroumand_porcher", "Theorem 2.1:", 1.0097),
        ("guo_huang", "(2.13)", 0.19498),
    ],
)
def test_the_printed_values_stay_put(paper, label, printed):
    (row,) = (row for row in rows(paper) if row.label.startswith(label))
    assert row.printed == pytest.approx(printed, rel=5e-5)


def test_the_slips_of_the_recursion_make_up_the_printed_one():
    model, path = quadratic.example(), [0, 1, 1, 0]
    together = goutte_boroumand_porcher.price(model, path, goutte_boroumand_porcher.SLIPS)
    assert together == pytest.approx(quadratic.as_printed(model, np.array([path]))[0], rel=1e-13)


def test_a_division_by_zero_is_put_in_words():
    assert [shown(value) for value in (math.nan, math.inf, 0.5)] == ["not finite", "not finite", 0.5]


@pytest.mark.thorough
def test_bridgemans_drift_and_moment_are_those_of_randomized_regimes():
    model = model_of(*bridgeman.SETS[0][:4], bridgeman.SIGMA)
    for row, variance in zip(bridgeman.drift(), (bridgeman.SIGMA**2, bridgeman.LOG_STD**2), strict=True):
        drifting = dataclasses.replace(model, compensation=bridgeman.long_run_drift(variance))
        assert float(drifting.rate_moment(math.inf)) == pytest.approx(row.printed, rel=1e-6)
    plain = dataclasses.replace(model, sigma=0.12, compensation=0.0)
    assert float(plain.rate_moment(math.inf, 4)) == pytest.approx(bridgeman.edgeworth().truth, rel=1e-5)
