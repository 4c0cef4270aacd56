"""Starts the window's process, and talks to it."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress

from streamdither.errors import StreamditherError
from streamdither.frame import Plane
from streamdither.live import window_process
from streamdither.live.window_process import NO_KEY, REPLY, REQUEST

TITLE = "streamdither"
ESCAPE = chr(window_process.ESCAPE)
PIPE_BYTES = 2**20  # the most that Linux grants by default
PATIENCE = 2  # seconds for the process to leave by itself

NO_DISPLAY = "there is no display for a window; run on a desktop or over `ssh -X`, or write a file"
# What the process says as it dies, and what the user can do about it.
MENDS = {
    "libGL": "OpenCV needs libGL for its window; install it, as with `apt install libgl1`",
    "No module named 'cv2'": "the window needs OpenCV; run `pip install opencv-python`",
    "not implemented": "this OpenCV has no windows; replace opencv-python-headless with"
    " opencv-python",
    "could not connect to display": NO_DISPLAY,
    "cannot open shared object": "OpenCV lacks a system library; install them, as with"
    " `apt install libgl1 libglib2.0-0 libsm6`",
    "platform plugin": "OpenCV cannot load its X11 plug-in; install its libraries, as with"
    " `apt install libsm6 libxext6`",
}


class Display:
    """A window that shows RGB pictures pixel for pixel. One thread at a time may use it."""

    def __init__(self) -> None:
        if sys.platform not in ("darwin", "win32") and not os.environ.get("DISPLAY"):
            raise StreamditherError(NO_DISPLAY)
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", window_process.__file__, TITLE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            # Ctrl-C is for us, who close the window in good order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        if sys.platform == "linux":
            import fcntl

            # The usual pipe would wake each process dozens of times for one picture.
            with suppress(OSError):
                assert self._process.stdin
                fcntl.fcntl(self._process.stdin, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        if self._ask(None) is None:
            self._process.wait()
            self._complaints.seek(0)
            said = self._complaints.read().decode(errors="replace")
            self.close()
            raise StreamditherError(_explained(said))

    def exchange(self, picture: Plane | None) -> str | None:
        """Show a picture, if there is a new one, and return the key that was pressed.

        A window that has been closed, or has lost its display, answers with Escape.
        """
        reply = self._ask(picture)
        if reply is None:
            return ESCAPE
        return None if reply == NO_KEY else chr(reply).lower()

    def _ask(self, picture: Plane | None) -> int | None:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            if picture is None:
                requests.write(REQUEST.pack(0, 0))
            else:
                requests.write(REQUEST.pack(*picture.shape[:2]))
                requests.write(picture.data)
            requests.flush()
        except OSError:
            return None
        reply = replies.read(REPLY.size)
        return REPLY.unpack(reply)[0] if reply else None

    def close(self) -> None:
        for pipe in (self._process.stdin, self._process.stdout, self._complaints):
            with suppress(OSError):
                assert pipe
                pipe.close()
        try:
            self._process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _explained(said: str) -> str:
    last_words = said.strip().rpartition("\n")[2]
    fallback = f"OpenCV could not open a window ({last_words}); reinstall opencv-python"
    return next((mend for sign, mend in MENDS.items() if sign in said), fallback)
