"""The models' paths as vectorised NumPy loops, exact in law as the library's are.

Time runs down the first axis, which is NumPy's faster layout, and the transpose is a free view. Coefficients
are held by path, and only the paths that switch are touched when they do.
"""

import numpy as np

import jaxrates as jxr

DT = 1 / 12


def coefficients(speed: np.ndarray, level: np.ndarray, sigma: np.ndarray, dt: np.ndarray | float) -> np.ndarray:
    """The share of a reverting normal process that is kept, what is added, and the spread of its noise."""
    kept = np.exp(-speed * dt)
    return np.array([kept, (1 - kept) * level, sigma * np.sqrt((1 - kept**2) / (2 * speed))])


def _numbers(*parameters: object) -> list[np.ndarray]:
    return [np.asarray(parameter)[()] for parameter in parameters]


def vasicek(model: jxr.Vasicek, paths: int, steps: int) -> np.ndarray:
    generator, rates = np.random.default_rng(0), np.empty((steps + 1, paths))
    (kept, pull, spread), rates[0] = coefficients(*_numbers(model.speed, model.level, model.sigma), DT), model.r0
    for step in range(steps):
        rates[step + 1] = kept * rates[step] + pull + spread * generator.standard_normal(paths)
    return rates.T


def cir(model: jxr.CIR, paths: int, steps: int) -> np.ndarray:
    generator, rates = np.random.default_rng(0), np.empty((steps + 1, paths))
    (speed, level, sigma), rates[0] = _numbers(model.speed, model.level, model.sigma), model.r0
    kept = np.exp(-speed * DT)
    scale, freedom = sigma**2 * (1 - kept) / (4 * speed), 4 * speed * level / sigma**2
    for step in range(steps):
        rates[step + 1] = scale * generator.noncentral_chisquare(freedom, kept / scale * rates[step])
    return rates.T


def randomized_regimes(model: jxr.RandomizedRegimes, paths: int, steps: int) -> np.ndarray:
    """With log-uniform levels, gamma durations and no compensation."""
    generator, logs = np.random.default_rng(0), np.empty((steps + 1, paths))
    speed, sigma, shape, scale = _numbers(model.speed, model.sigma, model.duration.shape, model.duration.scale)
    (kept, gained, spread), half = coefficients(speed, 1, sigma, DT), np.sqrt(3) * float(model.new_level.log_std)
    centre = np.log(float(model.new_level.mean) * half / np.sinh(half))
    logs[0], level = np.log(model.r0), np.full(paths, np.log(model.level))
    switch = generator.random(paths) * generator.gamma(shape + 1, scale, paths)
    for step in range(1, steps + 1):
        logs[step] = kept * logs[step - 1] + gained * level + spread * generator.standard_normal(paths)
        due = np.flatnonzero(switch <= step * DT)
        while due.size:
            new = generator.uniform(centre - half, centre + half, due.size)
            logs[step, due] -= (new - level[due]) * np.expm1(-speed * (step * DT - switch[due]))
            level[due] = new
            switch[due] += generator.gamma(shape, scale, due.size)
            due = due[switch[due] <= step * DT]
    return np.exp(logs, out=logs).T


def semi_markov(model: jxr.SemiMarkov, paths: int, steps: int) -> np.ndarray:
    """With two Vasicek regimes that alternate, Weibull durations, and a new regime 0 today."""
    generator, rates = np.random.default_rng(0), np.empty((steps + 1, paths))
    dynamics, (shape, scale) = model.dynamics, _numbers(model.duration.shape, model.duration.scale)
    parameters, regime = np.array([dynamics.speed, dynamics.level, dynamics.sigma]), np.zeros(paths, int)
    whole, rates[0] = coefficients(*parameters, DT), dynamics.r0
    by_path, switch = np.ascontiguousarray(whole[:, regime]), scale[0] * generator.weibull(shape[0], paths)
    for step in range(1, steps + 1):
        rates[step] = by_path[0] * rates[step - 1] + by_path[1] + by_path[2] * generator.standard_normal(paths)
        due = np.flatnonzero(switch <= step * DT)
        rate, clock = rates[step - 1, due], (step - 1) * DT
        while due.size:
            until = np.minimum(switch[due], step * DT)
            kept, pull, spread = coefficients(*parameters[:, regime[due]], until - clock)
            rates[step, due] = rate = kept * rate + pull + spread * generator.standard_normal(due.size)
            more = switch[due] <= step * DT
            due, rate, clock = due[more], rate[more], until[more]
            regime[due] = new = 1 - regime[due]
            by_path[:, due] = whole[:, new]
            switch[due] += scale[new] * generator.weibull(shape[new])
    return rates.T


def quadratic(model: jxr.QuadraticRegimes, paths: int, steps: int) -> np.ndarray:
    """With two regimes, from the first."""
    generator, rates = np.random.default_rng(0), np.empty((steps + 1, paths))
    by_regime = [model.intercept, model.persistence, model.sigma, model.a0, model.a1, model.a2]
    table, regime = np.array([*by_regime, np.diag(model.transitions)]), np.zeros(paths, int)
    by_path, state = np.ascontiguousarray(table[:, regime]), np.full(paths, float(model.state))
    intercept, persistence, sigma, a0, a1, a2, stays = by_path
    for step in range(steps + 1):
        rates[step] = a0 + state * (a1 + state * a2)
        state = intercept + persistence * state + sigma * generator.standard_normal(paths)
        moved = np.flatnonzero(generator.random(paths) > stays)
        regime[moved] = new = 1 - regime[moved]
        by_path[:, moved] = table[:, new]
    return rates.T
