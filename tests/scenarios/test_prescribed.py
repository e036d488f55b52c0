"""Each rule against values worked by hand from its text."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from tests.helpers import close

CURVE = jxr.Curve.from_par_yields([0.25, 5, 10, 30], [0.0124, 0.0286, 0.0397, 0.06])


def percent(rule, curve=CURVE, **options):
    return 100 * np.asarray(jxr.prescribed_scenarios(rule, curve, **options).yields)


def test_new_yorks_seven_and_their_floors():
    paths, today = percent("new_york"), np.array([1.24, 2.86, 3.97, 6])
    close(paths[:, 0], np.tile(today, (7, 1)))
    changes = [[0, 0, 0, 0], [0.25, 2.5, 5, 5], [0.5, 5, 0, 0], [3, 3, 3, 3]]
    close(paths[:4, [6, 60, 120, 360]], today + np.array(changes)[..., None])
    close(paths[6, 1], [0, 1.43, 2.54, 4.57], 0, 1e-12)
    close(paths[4:6, [12, 108, 120], 2], [[3.47, 2.54, 2.54], [2.97, 2.97, 3.97]])
    close(percent("new_york", floor="proportionate")[6, 1], today / 2)
    close(percent("new_york", floor=None)[4, -1], today - 5)
    close(percent("new_york", jxr.Curve.from_par_yields([1, 5], [-0.005, -0.002]))[[0, 6], -1], [[-0.5, -0.2]] * 2)


def test_the_modified_three():
    paths = percent("new_york_modified", floor=None)
    close(paths[:4], percent("new_york", floor=None)[:4])
    close(paths[4, [6, 12, 24, 120, 360], 1], [2.66, 2.46, 2.36, 1.56, 1.56])
    close(paths[5, :133:12, 2], [3.97, 3.17, 2.37, 2.17, 1.97, 1.77, 1.97, 2.17, 2.37, 3.17, 3.97, 3.97])
    close(paths[6, 1], [0.615, 2.86 - 0.895, 3.97 - 1.7275, 3.5])
    close(percent("new_york_modified")[6, 1], [0.615, 1.965, 2.54, 4.57])
    close(percent("new_york_modified", jxr.Curve.from_par_yields([5], [0.029]), floor=None)[4, 24], 2.4)


def test_basels_six():
    flat = jxr.Curve.from_zero_rates([3.5, 20], [0.01, 0.01])
    close(100 * (percent("basel", flat, currency="jpy")[:, 0, 0] - 1), [100, -100, 25.4, -1.6, 41.7, -41.7], 0, 0.05)
    close(percent("basel", flat, floor=-0.005)[:2, -1], [[3, 3], [-0.5, -0.5]])
    close(percent("basel", flat, floor=lambda years: -0.001 * years)[1, 0], [-0.35, -1])
    scenarios = jxr.prescribed_scenarios("basel", flat, currency="EUR", edition=2016, quotes="par", tenors=[10])
    assert scenarios.names[0] == "Parallel up (EUR, 2016)" and "SRP31" in scenarios.source
    close([scenarios.yields[0, 0, 0], scenarios.discount[0, 120]], [2 * np.expm1(0.015), np.exp(-0.3)])


def test_solvency_iis_two():
    curve = jxr.Curve.from_zero_rates([0.5, 2, 10, 55, 100], [-0.002, 0.01, 0.03, 0.05, 0.06], compounding="annual")
    up, down = np.expm1(jxr.prescribed_scenarios("solvency_2", curve).yields[:, 0])
    close(up, [0.008, 0.02, 0.03 * 1.42, 0.05 * 1.23, 0.06 * 1.2])
    close(down, [-0.002, 0.01 * 0.35, 0.03 * 0.69, 0.05 * 0.755, 0.06 * 0.8])
    with pytest.warns(UserWarning, match="hold until 2027-01-29"):
        jxr.prescribed_scenarios("solvency_2", jxr.Curve.from_zero_rates([1], [0.02], date="2027-03-31"))


def test_a_table_of_ones_own_from_a_file(tmp_path):
    text = "source = 'Ours'\r\nmaturities = [1, 11]\r\nup = [0.5, 0.3]\r\ndown = 0.5\r\nadded_up = 0.02\r\n"
    (file := tmp_path / "shocks.toml").write_text(text, "utf-8-sig")
    scenarios = jxr.prescribed_scenarios("solvency_2", jxr.Curve.from_zero_rates([6], [np.log(1.02)]), table=file)
    close(np.expm1(scenarios.yields[:, 0, 0]), [0.048, 0.01])
    assert scenarios.source == "Ours"


def test_they_are_differentiable_in_the_curve():
    def last(rate):
        return jxr.prescribed_scenarios("new_york_modified", jxr.Curve.from_zero_rates([5], rate[None]), quotes="zero")

    close(jax.jacfwd(lambda rate: last(rate).yields[:, -1, 0])(0.041), [1, 1, 1, 1, 0.5, 1, 0.25])


@pytest.mark.parametrize("name", ["set.csv", "set.parquet", "set"])
def test_files_keep_them_and_their_names_stay_text(name, tmp_path):
    table = {"scenarios": {"=1+1": [1, 0, 0], 'Down, "hard"': [-1, 0, 0]}}
    scenarios = jxr.prescribed_scenarios("basel", CURVE, years=2, quotes="par", table=table)
    again = jxr.read_scenarios(jxr.write_scenarios(tmp_path / name, scenarios))
    close(again.yields, scenarios.yields)
    assert again.names == scenarios.names and again.source == scenarios.source
    assert again.subset(1, tenor=10).names[0] in scenarios.names
    if name == "set.csv":
        assert pd.read_csv(tmp_path / name)["name"].unique().tolist() == [
            "'=1+1 (USD, 2024)",
            'Down, "hard" (USD, 2024)',
        ]


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        ("ny", {}, "rule must be one of"),
        ("new_york", {"currency": "EUR"}, "`currency` does not apply"),
        ("new_york", {"floor": 1}, "Rates are decimals"),
        ("basel", {"currency": "SEK"}, "must be one of 'USD'"),
        ("basel", {"table": {"sizes": {2024: {"USD": [200, 300, 225]}}}}, "Rates are decimals"),
        ("solvency_2", {"table": {"upp": 1}}, "has the key 'upp'"),
        ("solvency_2", {"table": {"up": [0.7, 0.6]}}, "must be 21 numbers"),
        ("solvency_2", {"table": {"down": -0.75}}, "Write 0.75"),
        ("new_york", {"table": {"scenarios": {"A": {"years": [1]}}}}, "needs years and changes"),
    ],
)
def test_a_wrong_option_is_named(rule, options, message):
    with pytest.raises(ValueError, match=message):
        jxr.prescribed_scenarios(rule, CURVE, **options)
