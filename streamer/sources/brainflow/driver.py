"""The child process that holds one connection to a board, for a `Board`.

It sends a `StreamInfo` before each stream's first chunk, and a chunk as (name, samples, stamps).
A text says why the connection has ended, and an `InputError` that trying again is useless.
"""

import faulthandler
import os
import pickle
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from processors.errors import InputError
from processors.signals import ChannelInfo, StreamInfo
from streamer.child import become_child, send

_ELECTRIC = ("eeg", "ecg", "eog", "emg")  # many boards list each input under all four
_KINDS = (*_ELECTRIC, "ppg", "optical", "accel")
_PULSE_ON = {"muse2": "p50", "muse2bled": "p50", "muses": "p61", "musesbled": "p61"}
"""The command that switches a board's pulse sensor on."""
_POLL_S = 0.01
_SILENT_S = 5.0  # BrainFlow does not tell when a link has dropped
_CONNECTING_S, _RELEASING_S = 60.0, 3.0


def main() -> None:
    """Drive the board that the parent names, until it fails or the parent leaves."""
    tell, over = partial(send, become_child()), threading.Event()
    device = pickle.load(sys.stdin.buffer)

    def await_the_end() -> None:
        sys.stdin.buffer.read()
        over.set()
        time.sleep(_RELEASING_S)  # a search for the board cannot be broken off
        os._exit(0)

    threading.Thread(target=await_the_end).start()
    _end_within(_CONNECTING_S)
    try:
        _drive(device, tell, over)
    except Exception as error:
        tell(error if isinstance(error, InputError) else str(error))
    finally:
        os._exit(0)


def _end_within(seconds: float) -> None:
    """Unless this is called again by then. It works even if a driver holds Python's lock."""
    faulthandler.dump_traceback_later(seconds, exit=True)


def _drive(device: str, tell: Callable[[object], None], over: threading.Event) -> None:
    board, command = _board(device)
    layouts, told = list(_layouts(board)), set()
    board.prepare_session()
    try:
        if command:
            board.config_board(command)
        board.start_stream()
        heard_at = watched_at = time.monotonic()
        while not over.wait(_POLL_S):
            now = time.monotonic()
            for preset, info, rows, time_row in layouts:
                data = board.get_board_data(preset=preset)
                if data.size:
                    if preset not in told:
                        told.add(preset)
                        tell(info)
                    tell((info.name, data[rows].T.copy(), data[time_row]))
                    heard_at = now
            if now - heard_at > _SILENT_S:
                tell("it sends nothing")
                return
            if now - watched_at > _SILENT_S:
                watched_at = now
                _end_within(3 * _SILENT_S)
    finally:
        _end_within(_RELEASING_S)
        board.release_session()


def _board(device: str) -> tuple[Any, str]:
    """The board that `BOARD,KEY=VALUE,...` means, and the command to give it before it starts."""
    try:
        from brainflow import BoardIds, BoardShim, BrainFlowInputParams

        BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise InputError(
            f'BrainFlow cannot be loaded ({error}). Install it with: pip install ".[brainflow]"'
        ) from None
    boards = {_plain(each.name): each for each in BoardIds if each != BoardIds.NO_BOARD}

    def known(name: str) -> Any:
        if _plain(name) not in boards:
            names = sorted(each.name.lower().replace("_board", "") for each in boards.values())
            raise InputError(f"BrainFlow has no board {name!r}. It has: {', '.join(names)}.")
        return boards[_plain(name)]

    name, *pairs = re.split(r"\s*,\s*(?=[\w-]+\s*=)", device.strip())
    board, params = known(name), BrainFlowInputParams()
    command = _PULSE_ON.get(_plain(name), "")
    for key, value in (re.split(r"\s*=\s*", pair, maxsplit=1) for pair in pairs):
        key = key.lower().replace("-", "_")
        if key == "command":
            command = value
        elif key == "master_board":
            params.master_board = known(value).value
        elif key not in vars(params):
            keys = ", ".join(["command", *vars(params)])
            raise InputError(f"A device has no setting {key!r}. It has: {keys}.")
        elif key.startswith("file") and not Path(value).is_file():
            raise InputError(f"The device's {key} {value} does not exist. Give its full path.")
        elif isinstance(getattr(params, key), str):
            setattr(params, key, value)
        elif value.isdecimal():
            setattr(params, key, int(value))
        else:
            raise InputError(f"The device's {key} is {value!r}. Give a whole number.")
    if board in (BoardIds.PLAYBACK_FILE_BOARD, BoardIds.STREAMING_BOARD) and (
        params.master_board == BoardIds.NO_BOARD
    ):
        raise InputError(f"Say which board {name} stands for, as in {name},master_board=muse_2")
    return BoardShim(board, params), command


def _plain(name: str) -> str:
    """So that Muse 2, muse-2 and MUSE_2_BOARD are one."""
    return re.sub(r"[\W_]|(?<=[\W_])board", "", name.lower())


def _layouts(board: Any) -> Iterator[tuple[int, StreamInfo, list[int], int]]:
    """Each preset that has a new kind of signal: its stream, the rows of that, and of its times."""
    kinds_left = list(_KINDS)
    for preset in sorted(board.get_board_presets(board.get_board_id())):
        described = board.get_board_descr(board.get_board_id(), preset)
        channels: dict[int, ChannelInfo] = {}
        for kind in [kind for kind in kinds_left if f"{kind}_channels" in described]:
            kinds_left.remove(kind)
            names = filter(None, described.get(f"{kind}_names", "").split(","))
            for number, row in enumerate(described[f"{kind}_channels"], 1):
                label = next(names, f"{kind.upper()}{number}")
                channels.setdefault(
                    row, ChannelInfo(label, "uV" * (kind in _ELECTRIC), kind.upper())
                )
        if channels:
            kind = next(iter(channels.values())).kind
            name = board.get_device_name(board.get_board_id()) + f" {kind}" * bool(preset)
            info = StreamInfo(
                name, float(described["sampling_rate"]), tuple(channels.values()), kind
            )
            yield preset, info, list(channels), described["timestamp_channel"]
