"""Ctrl-C ends a command at once, and leaves no partial file.

Python runs its own handler only between the main thread's instructions, and so not while XLA compiles. The exception
may then be swallowed by a callback, or unwind under threads that still run. So another thread ends the process.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

from .._core.files import abandon_unfinished

_SHOW_CURSOR = b"\x1b[?25h\n"
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def ending_on_interrupt() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    threading.Thread(target=_listen, args=(listener,), daemon=True).start()
    earlier = signal.set_wakeup_fd(sender.fileno())
    heeded = [number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
    handlers = {number: signal.signal(number, lambda *_: None) for number in heeded}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(earlier)
        sender.close()


def _listen(listener: socket.socket) -> None:
    with listener:
        while received := listener.recv(1):
            if received[0] in _SIGNALS:
                abandon_unfinished()
                if sys.stderr.isatty():
                    os.write(sys.stderr.fileno(), _SHOW_CURSOR)
                os._exit(128 + received[0])
