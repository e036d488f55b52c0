"""Models, losses, fits and paths need only JAX and its kin. The rest of the package may find its libraries missing."""

from collections.abc import Callable
from typing import Any, NoReturn

_PACKAGES = {
    "charset_normalizer": "charset-normalizer",
    "python_calamine": "python-calamine",
    **{
        name: name for name in ("cyclopts", "jinja2", "matplotlib", "pandas", "platformdirs", "pyarrow", "rich", "xlrd")
    },
}


def explained(user: str, error: ModuleNotFoundError) -> str:
    """What to say of a missing library. Any other missing module is a broken installation, and raises."""
    package = _PACKAGES.get((error.name or "").partition(".")[0])
    if package is None:
        raise error
    return f"{user} needs {package}, which is not installed. Run pip install {package}."


def refusing(name: str, error: ModuleNotFoundError) -> Callable[..., NoReturn]:
    """What stands for a public function that cannot be imported, so that only its use fails."""
    message = explained(f"jaxrates.{name}", error)

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise ModuleNotFoundError(message, name=error.name)

    refuse.__name__, refuse.__doc__ = name, message
    return refuse
