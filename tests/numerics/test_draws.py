import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrates._numerics.draws import Draws, key_words, seeded, threefry
from tests.helpers import KEY, close, vasicek


def draws(key=KEY, paths=1000):
    return Draws(key_words(key), jnp.uint32(0), paths)


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_matches_the_vectors_of_random123(key, counter, expected):
    assert tuple(map(int, threefry(tuple(map(jnp.uint32, key)), tuple(map(jnp.uint32, counter))))) == expected


def test_the_stream_is_the_one_in_the_manual():
    from jax.extend.random import threefry_2x32

    def block(key, first, second):
        return np.asarray(threefry_2x32(jnp.array(key, jnp.uint32), jnp.array([first, second], jnp.uint32)))

    stream_key = block([0, 42], 0, 0)
    expected = np.empty((3, 4))
    for path, step in np.ndindex(3, 4):
        radius, angle = (block(stream_key, path, step // 2) + 0.5) / 2**32
        expected[path, step] = np.sqrt(-2 * np.log(radius)) * (np.cos if step % 2 else np.sin)(2 * np.pi * angle)
    walk = vasicek(r0=0, speed=0, sigma=1).simulate(jax.random.key(42), paths=3, years=4, dt=1)
    close(np.diff(walk.rates), expected, 0, 2e-6)


def test_normals_are_normal_far_into_the_tails():
    sample = np.asarray(draws(paths=4000).normal(0, 2000), dtype=float).ravel()
    edges = np.array([-np.inf, -4.5, -4, -3.5, *np.linspace(-3, 3, 61), 3.5, 4, 4.5, np.inf])
    expected = len(sample) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(sample, edges)[0], expected).pvalue > 1e-3


def test_normals_are_the_same_from_any_start():
    whole = draws().normal(0, 9)
    for start in (1, 2, jnp.int32(2)):
        close(draws().normal(0, 7, start), whole[int(start) :][:7], 1e-6, 1e-7)


@pytest.mark.parametrize(("method", "law"), [("exponential", stats.expon), ("logistic", stats.logistic)])
def test_other_draws_have_their_tails(method, law):
    sample, tail = np.ravel(getattr(draws(paths=4000), method)(0, 1000)), np.array([1e-5, 1e-4, 1e-3, 0.01, 0.1])
    chances = np.array([0, *tail, 0.5, *1 - tail[::-1], 1])
    assert stats.chisquare(np.histogram(sample, law.ppf(chances))[0], len(sample) * np.diff(chances)).pvalue > 1e-3


def test_a_seed_keeps_all_its_bits_in_either_precision():
    expected = jax.random.key_data(jax.random.key(2**40 + 5))
    with jax.enable_x64(False):
        assert np.array_equal(key_words(seeded(2**40 + 5)), expected)


def test_uniform_and_logistic_draws_have_their_laws():
    assert stats.kstest(np.ravel(draws().uniform(1, 200)), "uniform").pvalue > 1e-3
    assert stats.kstest(np.ravel(draws().logistic(2, 200)), "logistic").pvalue > 1e-3


def test_draws_are_independent_across_paths_steps_streams_and_keys():
    z = np.asarray(draws().normal(0, 1000), dtype=float)
    pairs = [
        (z[0::2], z[1::2]),
        (z[:-2], z[2:]),
        (z[:, :-1], z[:, 1:]),
        (np.triu(z, 1)[np.triu_indices(1000, 1)], z.T[np.triu_indices(1000, 1)]),
        (z, draws().normal(1, 1000)),
        (z, draws(jax.random.key(1)).normal(0, 1000)),
    ]
    for first, second in pairs:
        for power in (1, 2):
            correlation = np.corrcoef(np.ravel(first) ** power, np.ravel(second) ** power)[0, 1]
            assert abs(correlation) < 4 / np.sqrt(np.size(first))


def test_raw_and_typed_keys_agree_and_every_word_of_a_long_key_counts():
    assert np.array_equal(draws(jax.random.PRNGKey(3)).normal(0, 2), draws(jax.random.key(3)).normal(0, 2))
    first, second = (draws(np.array([1, 2, 3, last], np.uint32)).normal(0, 2) for last in (4, 5))
    assert not np.any(first == second)
