"""Stop promptly on Ctrl-C or `kill`, and leave no unfinished files."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..io._scratch import remove_scratch_files

KILLED_BY = 128
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SECONDS_TO_NOTICE = 0.4


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Unwind on a signal, or leave without unwinding if one step of native code is too long."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    noticed = threading.Event()

    def unwind(number: int, _: object) -> None:
        noticed.set()
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        sys.exit(KILLED_BY + number)

    # Python writes each signal's number here at once, while its handlers wait for native code.
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    threading.Thread(target=_watch, args=(listener, noticed), daemon=True).start()
    with bell, ExitStack() as restore:
        restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(bell.fileno()))
        for number in _SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                restore.callback(signal.signal, number, signal.signal(number, unwind))
        yield


def _watch(listener: socket.socket, noticed: threading.Event) -> None:
    with listener:
        while received := listener.recv(1):
            if received[0] in _SIGNALS and not noticed.wait(_SECONDS_TO_NOTICE):
                try:
                    remove_scratch_files()
                finally:
                    os._exit(KILLED_BY + received[0])
