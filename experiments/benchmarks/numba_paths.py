"""The paths of `numpy_paths` as Numba kernels on all cores, exact in law as those of the library are."""

from collections.abc import Callable

import numba
import numpy as np

import jaxrates as jxr

from .numpy_paths import DT

_kernel = numba.njit(fastmath=True)


def vasicek(model: jxr.Vasicek, paths: int, steps: int) -> np.ndarray:
    return _run(_vasicek, paths, steps, model.r0, model.speed, model.level, model.sigma)


def cir(model: jxr.CIR, paths: int, steps: int) -> np.ndarray:
    return _run(_cir, paths, steps, model.r0, model.speed, model.level, model.sigma)


def randomized_regimes(model: jxr.RandomizedRegimes, paths: int, steps: int) -> np.ndarray:
    laws = model.new_level.mean, model.new_level.log_std, model.duration.shape, model.duration.scale
    return _run(_randomized_regimes, paths, steps, model.r0, model.speed, model.level, model.sigma, *laws)


def semi_markov(model: jxr.SemiMarkov, paths: int, steps: int) -> np.ndarray:
    dynamics, law = model.dynamics, model.duration
    return _run(
        _semi_markov, paths, steps, dynamics.r0, dynamics.speed, dynamics.level, dynamics.sigma, law.shape, law.scale
    )


def quadratic(model: jxr.QuadraticRegimes, paths: int, steps: int) -> np.ndarray:
    by_regime = model.intercept, model.persistence, model.sigma, model.a0, model.a1, model.a2
    return _run(_quadratic, paths, steps, model.state, *by_regime, np.diag(model.transitions))


def _run(path: Callable, paths: int, steps: int, *parameters: object) -> np.ndarray:
    rates, generators = np.empty((paths, steps + 1)), np.random.default_rng(0).spawn(numba.get_num_threads())
    table = np.array(np.broadcast_arrays(*(np.atleast_1d(np.array(one, float)) for one in parameters))).T.copy()
    _fill(path, rates, numba.typed.List(generators), table)
    return rates


@numba.njit(parallel=True, fastmath=True)
def _fill(path: Callable, rates: np.ndarray, generators: list, table: np.ndarray) -> None:
    """`table` has a row of parameters for each regime."""
    for thread in numba.prange(len(generators)):
        for row in range(thread * len(rates) // len(generators), (thread + 1) * len(rates) // len(generators)):
            path(rates[row], generators[np.int64(thread)], table)


@_kernel
def _step(speed: float, level: float, sigma: float, dt: float) -> tuple[float, float, float]:
    kept = np.exp(-speed * dt)
    return kept, (1 - kept) * level, sigma * np.sqrt((1 - kept**2) / (2 * speed))


@_kernel
def _vasicek(rates: np.ndarray, generator: np.random.Generator, table: np.ndarray) -> None:
    rate, speed, level, sigma = table[0]
    rates[0], (kept, pull, spread) = rate, _step(speed, level, sigma, DT)
    for step in range(1, len(rates)):
        rates[step] = rate = kept * rate + pull + spread * generator.standard_normal()


@_kernel
def _cir(rates: np.ndarray, generator: np.random.Generator, table: np.ndarray) -> None:
    rate, speed, level, sigma = table[0]
    rates[0], kept = rate, np.exp(-speed * DT)
    scale, freedom = sigma**2 * (1 - kept) / (4 * speed), 4 * speed * level / sigma**2
    for step in range(1, len(rates)):
        rates[step] = rate = scale * generator.noncentral_chisquare(freedom, kept / scale * rate)


@_kernel
def _randomized_regimes(rates: np.ndarray, generator: np.random.Generator, table: np.ndarray) -> None:
    rates[0], speed, level, sigma, mean, log_std, shape, scale = table[0]
    (kept, gained, spread), half = _step(speed, 1.0, sigma, DT), np.sqrt(3) * log_std
    centre, log, level = np.log(mean * half / np.sinh(half)), np.log(rates[0]), np.log(level)
    switch = generator.random() * generator.gamma(shape + 1, scale)
    for step in range(1, len(rates)):
        log = kept * log + gained * level + spread * generator.standard_normal()
        while switch <= step * DT:
            new = generator.uniform(centre - half, centre + half)
            log -= (new - level) * np.expm1(-speed * (step * DT - switch))
            level, switch = new, switch + generator.gamma(shape, scale)
        rates[step] = np.exp(log)


@_kernel
def _semi_markov(rates: np.ndarray, generator: np.random.Generator, table: np.ndarray) -> None:
    rate, speed, level, sigma, shape, scale = table[0]
    rates[0], regime, switch, whole = rate, 0, scale * generator.weibull(shape), _step(speed, level, sigma, DT)
    for step in range(1, len(rates)):
        clock, (kept, pull, spread) = (step - 1) * DT, whole
        while switch <= step * DT:
            kept, pull, spread = _step(speed, level, sigma, switch - clock)
            rate, clock, regime = kept * rate + pull + spread * generator.standard_normal(), switch, 1 - regime
            _, speed, level, sigma, shape, scale = table[regime]
            switch, whole = switch + scale * generator.weibull(shape), _step(speed, level, sigma, DT)
            kept, pull, spread = _step(speed, level, sigma, step * DT - clock)
        rates[step] = rate = kept * rate + pull + spread * generator.standard_normal()


@_kernel
def _quadratic(rates: np.ndarray, generator: np.random.Generator, table: np.ndarray) -> None:
    regime, state = 0, table[0, 0]
    for step in range(len(rates)):
        rates[step] = table[regime, 4] + state * (table[regime, 5] + state * table[regime, 6])
        state = table[regime, 1] + table[regime, 2] * state + table[regime, 3] * generator.standard_normal()
        if generator.random() > table[regime, 7]:
            regime = 1 - regime
