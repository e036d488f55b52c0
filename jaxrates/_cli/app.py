"""The command line's entrance. The work itself is in `commands`."""

import re
import signal
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from .._core.version import VERSION
from .console import escape_unencodable, say
from .flags import FLAT, PLAIN
from .model_flags import demo, fit, inspect, price
from .scenario_flags import check, report, simulate, subset

app = App(
    name="jaxrates",
    help="Fit interest-rate models with regimes, and make scenarios from them.",
    version=VERSION,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for command in (demo, inspect, fit, price, simulate, report, check, subset):
    app.command(command)

_ARGUMENTS = ("frequency", "start", "end", "column", "shift", "date", "skip_gaps", *vars(PLAIN), *vars(FLAT))
_ARGUMENT_AS_FLAG = re.compile(rf"\b(Set|set|or|with) ({'|'.join(_ARGUMENTS)})(?= to\b|[:.])")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one plain message and status 2, and a failed check status 1."""
    escape_unencodable()
    # An exception, unlike the default action, lets a half-written file be removed.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"jaxrates: warning: {message}")
            status = app(arguments, exit_on_error=False, print_error=False)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return 128 + 13
    except (CycloptsError, ValueError, OSError, NotImplementedError) as error:
        message = _ARGUMENT_AS_FLAG.sub(lambda match: f"{match[1]} --{match[2].replace('_', '-')}", str(error))
        message = re.sub(r"`(\w+)`", lambda match: f"--{match[1].replace('_', '-')}", message)
        say(f"jaxrates: error: {' '.join(message.split())}")
        return 2
    finally:
        signal.signal(signal.SIGTERM, previous)
    return status or 0
