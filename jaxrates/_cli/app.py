"""The command line's entrance. The work itself is in `commands`."""

import re
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from .._core.progress import say
from .._core.version import VERSION
from .backtesting import backtest
from .console import COMMAND, escape_unencodable
from .files import AS_FOUND
from .flags import FLAT, PLAIN
from .model_flags import demo, fit, inspect, price
from .scenario_flags import check, prescribed, report, simulate, subset

app = App(
    name="jaxrates",
    help="Fit interest-rate models with regimes, and make scenarios from them.",
    version=VERSION,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for command in (demo, inspect, fit, price, simulate, prescribed, report, check, subset, backtest):
    app.command(command)

_ARGUMENTS = (
    "frequency",
    "start",
    "end",
    "column",
    "shift",
    "date",
    "skip_gaps",
    *vars(PLAIN),
    *vars(FLAT),
    *vars(AS_FOUND),
)
_ARGUMENT_AS_FLAG = re.compile(rf"\b(Set|set|or|with) ({'|'.join(_ARGUMENTS)})(?= to\b|[:.])")


def _with_flags(message: str) -> str:
    message = _ARGUMENT_AS_FLAG.sub(lambda match: f"{match[1]} --{match[2].replace('_', '-')}", message)
    return " ".join(re.sub(r"`(\w+)`", lambda match: f"--{match[1].replace('_', '-')}", message).split())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one plain message and status 2, and a failed check status 1."""
    escape_unencodable()
    COMMAND.set(shlex.join(["jaxrates", *(sys.argv[1:] if arguments is None else arguments)]))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"jaxrates: warning: {_with_flags(str(message))}")
            status = app(arguments, exit_on_error=False, print_error=False)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return 128 + 13
    except (CycloptsError, ValueError, OSError, NotImplementedError) as error:
        say(f"jaxrates: error: {_with_flags(str(error))}")
        return 2
    return status or 0
