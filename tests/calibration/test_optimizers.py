"""Any Optax transformation fits, or is refused at once."""

import inspect

import optax
import pytest

import jaxrates as jxr
from tests.helpers import close, thorough, vasicek

ADAM = optax.adam(0.05)
FROM_OTHERS = {
    "lookahead": lambda: optax.lookahead(ADAM, 5, 0.5),
    "sam": lambda: optax.contrib.sam(ADAM, optax.chain(optax.contrib.normalize(), optax.sgd(1e-4))),
    "opaque sam": lambda: optax.contrib.sam(ADAM, optax.sgd(1e-4), opaque_mode=True),
    "mechanize": lambda: optax.contrib.mechanize(ADAM),
    "schedule_free": lambda: optax.contrib.schedule_free(optax.sgd(0.05), 0.05),
    "split_real_and_imaginary": lambda: optax.contrib.split_real_and_imaginary(ADAM),
}
NOT_OPTIMIZERS = ("scale_by", "differentially", "normalize", "reduce_on", "hutchinson", "schedule_free_eval")


def loss(model):
    return 1e3 * (model.level - 0.06) ** 2 + (model.speed - 0.2) ** 2


def exported():
    for module in (optax, optax.contrib):
        for name, make in vars(module).items():
            is_whole = inspect.isfunction(make) and (module is optax.contrib or make.__module__.endswith("alias"))
            if is_whole and not name.startswith((*NOT_OPTIMIZERS, "dpsgd")) and name not in FROM_OTHERS:
                rate = inspect.signature(make).parameters.get("learning_rate")
                needs_rate = rate is not None and rate.default in (None, rate.empty)
                yield name, make(**{"learning_rate": 0.01} if needs_rate else {}, **_key(name))
    yield from ((name, make()) for name, make in FROM_OTHERS.items())


def _key(name):
    return {"key": 0, "eta": 1e-6} if name == "noisy_sgd" else {}


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.MultiSteps(ADAM, 12),
        optax.chain(optax.adam(0.003), optax.apply_every(12)),
        optax.adam(optax.join_schedules([optax.constant_schedule(0), optax.constant_schedule(0.05)], [30])),
        FROM_OTHERS["lookahead"](),
    ],
)
def test_an_optimizer_that_waits_is_not_taken_for_stalled(optimizer):
    fit = jxr.calibrate(vasicek(), loss, optimizer=optimizer, steps=10_000)
    close([fit.model.level, fit.model.speed], [0.06, 0.2], 1e-4)


@thorough
@pytest.mark.filterwarnings("ignore:The fit did not converge", "ignore::DeprecationWarning")
def test_every_optimizer_that_optax_exports_descends():
    fits = {name: jxr.calibrate(vasicek(), loss, optimizer=optimizer) for name, optimizer in exported()}
    assert len(fits) > 40 and [name for name, fit in fits.items() if not fit.loss < 0.99 * fit.trace[0]] == []


def test_one_that_needs_a_gradient_for_each_example_is_refused():
    with pytest.raises(TypeError, match="needs more than the loss"):
        jxr.calibrate(vasicek(), loss, optimizer=optax.contrib.dpsgd(0.01, 1.0, 1.0, key=0))
