"""Run as a script: the examples of public docstrings, each from JAX's defaults and with no names but its own.

Its arguments are a number and a count, and it takes that share of them.
"""

import doctest
import inspect
import sys
import warnings

import jax

import jaxrates as jxr


def public():
    """Each class, function and method, once."""
    found = {name: getattr(jxr, name) for name in jxr.__all__}
    for owner in {base for item in found.values() if inspect.isclass(item) for base in item.__mro__}:
        for name in vars(owner) if owner.__module__.startswith("jaxrates") else ():
            is_inherited = any(name in vars(base) for base in owner.__mro__[1:])
            if not name.startswith("_") and not is_inherited and inspect.isroutine(getattr(owner, name)):
                found[f"{owner.__name__}.{name}"] = getattr(owner, name)
    return dict(sorted(found.items()))


def main(number, count):
    warnings.simplefilter("error", UserWarning)
    runner, items = doctest.DocTestRunner(), list(public().items())
    for name, item in items[number * len(items) // count : (number + 1) * len(items) // count]:
        jax.config.update("jax_enable_x64", False)
        runner.run(
            doctest.DocTestParser().get_doctest(inspect.getdoc(item), {"__name__": "__main__"}, name, None, None)
        )
    return runner.failures or not runner.tries


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
