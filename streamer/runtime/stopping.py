"""What Ctrl-C, SIGTERM and the loss of the terminal do."""

import asyncio
import ctypes
import logging
import signal
import sys
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

TERMINAL_CLOSED = "its terminal was closed"
_WINDOWS_CLOSINGS = (2, 5, 6)  # the window, the user's session, the computer
_WINDOWS_GRACE_S = 5.0
_BETWEEN_SIGNALS_S = 0.1
_handlers: list[object] = []


def on_stop_signals(stop: Callable[[], object]) -> None:
    """Call `stop` in the running loop on Ctrl-C, SIGTERM, or the loss of the terminal."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        _on_signal(name, stop)


def outlive_the_terminal(stop: Callable[[], object], blame: Callable[[str], None]) -> None:
    """Let live nights go on without their terminal. Where they cannot, `blame` gets the reason."""
    loop = asyncio.get_running_loop()

    def hang_up() -> None:
        log.info("The terminal is gone, and the night goes on. `somnostream stop` ends it.")
        blame(TERMINAL_CLOSED)
        loop.call_later(1, blame, "")

    _on_signal("SIGHUP", hang_up)
    # A logout that ends its programs sends both signals, in either order.
    _on_signal("SIGTERM", lambda: loop.call_later(_BETWEEN_SIGNALS_S, stop))
    if sys.platform == "win32":

        def close(event: int) -> bool:
            if event in _WINDOWS_CLOSINGS:
                loop.call_soon_threadsafe(blame, TERMINAL_CLOSED)
                loop.call_soon_threadsafe(stop)
                time.sleep(_WINDOWS_GRACE_S)  # Windows ends the process when this returns
            return False

        _handlers.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(close))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_handlers[-1], True)


def _on_signal(name: str, action: Callable[[], object]) -> None:
    loop, number = asyncio.get_running_loop(), getattr(signal, name, None)
    if not number or (name != "SIGINT" and signal.getsignal(number) is signal.SIG_IGN):
        return  # nohup means it
    if sys.platform == "win32":
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(action))
    else:
        loop.add_signal_handler(number, action)
