"""Each experiment, at its small size, prints figures that bear out what it is there to show. No time is judged."""

import importlib
import re

import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from manual.examples import ROOT
from tests.helpers import close, vasicek

SCRIPTS = {
    path.stem.replace("__main__", path.parent.name): ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "experiments").rglob("*.py"))
    if "def main(" in path.read_text("utf-8")
}
NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*\.?\d*(?:e[-+]\d+)?")


def numbers(text):
    return np.array([float(found.replace(",", "")) for found in NUMBER.findall(text)])


def after(text, words):
    """The numbers that follow these words, on the first line that has them."""
    assert words in text, words
    return numbers(text.partition(words)[2].partition("\n")[0])


def rows(text, title):
    """The cells of each row in the table whose title holds these words."""
    assert title in text, title
    lines = text.partition(title)[2].partition("\n\n")[0].splitlines()[2:]
    assert (found := [re.split(r"  +", line.strip()) for line in lines if "  " in line.strip()])
    return found


def columns(text, title, *chosen):
    """The first number of each cell, by column."""
    return np.array([[numbers(row[column])[0] for row in rows(text, title)] for column in chosen])


def agrees(sampled, exact):
    mean, error = numbers(sampled)
    assert abs(mean - float(exact)) < 4 * error


def accuracy_sweep(text):
    yields, moments = columns(text, "draws", -2, -1)
    assert 0 < yields.max() < 1 and 0 < moments.max() < 1e-3


def as_printed(text):
    for paper in ("Bridgeman (", "D'Amico", "Goutte", "Guo and"):
        # The coarsest is a scheme of first order. `test_papers` holds each row to its own tolerance.
        close(*columns(text, paper, 2, 3), 2e-3)


def benchmarks(text):
    """A race means something only if the contenders agree."""
    paths = rows(text, "All simulate the same models")
    ours = {model: numbers(mean) for model, peer, mean, _ in paths if peer == "jaxrates"}
    for model, _, sampled, _ in paths:
        mean, error = numbers(sampled)
        assert abs(mean - ours[model][0]) < 4 * np.hypot(error, ours[model][1]), model
    assert after(text, "Their parameters differ by")[0] < 1e-5
    fitted, *peers = after(text, "Log-likelihoods:")
    assert fitted > max(peers)
    close(*columns(text, "Optimistix's search alone", -2)[0], 1e-5)
    assert after(text, "The log-likelihoods differ by") < 1e-8
    assert columns(text, "The largest error in yield", -1).max() < 1e-8
    assert after(text, "The prices differ by at most") < 1e-6
    assert after(text, "The two differ by at most") < 0.01


def bridgeman(text):
    for _, printed, exact, sampled, _ in rows(text, "long-run kurtosis"):
        agrees(sampled, numbers(exact)[0])
        assert numbers(printed) < 100 < numbers(exact)
    fits = columns(text, "the fit of a fixed level", 1, 2)
    close(fits[:, -1], fits[:, 0], 1e-5)
    printed, limit, computed = columns(text, "long-run variance", 0, 1, 2)
    close(computed, limit, 1e-5)
    assert printed < limit / 2


def bridgeman_samples(text):
    close(*columns(text, "in the long run", 1, 2), 1e-6)
    misses = abs(columns(text, "the miss of each approximation", 2, 3, 4, 5))
    assert np.all(np.diff(misses, axis=0) < 0) and misses[-1] < 0.1


def bridgeman_stress(text):
    means = {name: numbers(" ".join(cells)) for name, *cells in rows(text, "Section 1.15")}
    close(means["exact"], 0.06, 1e-5)
    close(means["none"], 0.06 * np.exp(0.1 * -np.expm1(-0.2 * np.array([5, 10, 50]))), 1e-5)
    # Only a rate that does not revert stays low for ten years with any frequency.
    for _, model, low, *_ in rows(text, "The stress test"):
        assert (numbers(low)[0] > 5) == (model == "unconstrained")


def damico_manca_salvi(text):
    identical, different = rows(text, "A 30-year bond")
    close(float(identical[2]), vasicek().bond_price(30), 1e-5)
    assert float(identical[-1]) > 20
    for _, _, corrected, sampled, _ in (identical, different):
        agrees(sampled, corrected)


def forecasts(text):
    """The bundled par yields are not their zero rates, but near enough to give their table's shape."""
    errors = columns(text, "RMSE from 1994", 2, 3, 4, 5, 6).T.reshape(3, 3, 5)
    assert after(text, "published figure is") < 0.1 and np.all(errors[2, 0] < errors[2, 1])
    close(errors[2, 2], errors[2, 1], 0.3)


def forward_curves(text):
    miss, step, _ = after(text, "Smooth ")
    assert miss < 1e-12 and step == 0


def goutte_boroumand_porcher(text):
    ((_, printed, over_paths, by_induction, sampled),) = rows(text, "Bond prices")
    assert float(printed) > 1 and over_paths == by_induction
    agrees(sampled, by_induction)


def guo_huang(text):
    exact, found, miss = columns(text, "The average return", 1, 2, 3)
    close(found, exact, 1e-4)
    assert miss.max() < 1e-4


def limits(text):
    fitted, tuned = text.split("Tuned:")
    assert "FAIL" in fitted and "FAIL" not in tuned and "Every limit is met" in tuned
    before, later = columns(text, "Panel(", 1)[0]
    assert later > before - 10


def path_bias(text):
    assert abs(columns(text, "The bias", -1)) < 0.1


def path_gradients(text):
    assert 0 < columns(text, "batches of", 1) < 4.5


def regime_tests(text):
    statistic, p_value, _, _, critical, _ = after(text, "Likelihood ratio")
    assert statistic > 500 and p_value == 0.025 and 6 < critical < 25


def single_precision(text):
    yields, moments, statistics, path, lost = columns(text, "32 bits against 64", 1, 2, 3, 4, 5)
    assert 0 < yields < 0.01 and 0 < moments < 1e-5 and 0 < statistics < 1e-5 and 0 < path < 0.01 and lost == 0


def smiles(text):
    plain, regimes = columns(text, "Normal volatility", *range(1, 10)).T
    assert np.ptp(plain) < 2 and min(regimes[0], regimes[-1]) > regimes[4] + 10


def term_premia(text):
    """A higher long run explains more of the yield by expected rates."""
    lower, higher = columns(text, "Moves of the premium", 1)[0]
    assert lower > 0 > higher


def uncertainty(text):
    plain, wide = columns(text, "after 30 years", 1, 2, 3, 4, 5).T
    model = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood").model
    chances = np.array([0.005, 0.05, 0.5, 0.95, 0.995])
    errors = np.sqrt(chances * (1 - chances) / 20_000) / stats.norm.pdf(stats.norm.ppf(chances))
    close((plain / 100 - model.quantile(30, chances)) / (errors * model.statistics(30).std), 0, 0, 4)
    assert np.all(wide[:2] < plain[:2]) and np.all(wide[3:] > plain[3:])
    assert np.all(after(text, "bootstrap") >= 50)


def whole_curves(text):
    """Two factors miss by more than the best plane through the curves does, but not by much more."""
    yields = np.asarray(jxr.example_rates().panel(["3m", "6m", 1, 2, 3, 5, 7, 10, 20, 30], start="1990").yields)
    least = 1e4 * np.sqrt(np.linalg.eigvalsh(np.cov(yields.T))[:-2].sum() / 10)
    miss, near = columns(text, "Fitted to the whole history", 2, 3)
    assert 0.8 * least < miss < 1.5 * least and near >= 6


def year_ends(text):
    curve, moments = columns(text, "Joint fits", 1, 2)
    assert len(curve) == 2 and curve.max() < 15 and moments.max() < 0.1 and "not converged" not in text


@pytest.mark.thorough
@pytest.mark.parametrize("name", [name for name in SCRIPTS if name != "accelerator"])
def test_an_experiment_shows_what_it_should(name, tmp_path, capsys):
    importlib.import_module(SCRIPTS[name]).main(["--quick", "-o", str(tmp_path)])
    text = capsys.readouterr().out
    print(text)
    assert not re.search(r"\bnan\b", text)
    globals()[name](text)


def test_every_experiment_has_a_check_of_its_name():
    """`test_core_libraries` runs that for accelerators."""
    assert [name for name in SCRIPTS if name not in globals()] == ["accelerator"]
