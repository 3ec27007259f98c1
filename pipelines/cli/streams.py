"""Standard output and error that are full, closed, or a pipe that nobody reads."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

STDOUT, STDERR = 1, 2


class ForgivingFile(io.FileIO):
    """Keeps the first failure and drops all that follows, so that printing never stops a command halfway."""

    failure: OSError | None = None
    was_closed = False

    def write(self, content: Any, /) -> int:
        if self.was_closed:
            self.failure = OSError(errno.EBADF, "it is closed")
        if self.failure is None:
            try:
                return super().write(content)
            except OSError as error:
                self.failure = error
        return memoryview(content).nbytes


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Turn lost output into a message and exit status 2. A reader that has had enough, as `head` does, is no error."""
    sys.stdout, output = _guarded(sys.stdout, STDOUT)
    sys.stderr, _ = _guarded(sys.stderr, STDERR)
    try:
        yield
    except SystemExit:
        sys.stdout.flush()
        if output is None or output.failure is None or isinstance(output.failure, BrokenPipeError):
            raise
        print(
            f"error: standard output cannot be written: {output.failure.strerror}.\n"
            "What was printed is incomplete. The command ran to its end, and any files that it wrote are kept.",
            file=sys.stderr,
        )
        raise SystemExit(2) from None


def _guarded(stream: TextIO | None, descriptor: int) -> tuple[TextIO, ForgivingFile | None]:
    if stream is None:
        # The next file to be opened would otherwise take the stream's number.
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    elif stream.isatty() or stream not in (sys.__stdout__, sys.__stderr__):
        return stream, None
    file = ForgivingFile(descriptor, "w", closefd=False)
    file.was_closed = stream is None
    encoding, errors = (stream.encoding, stream.errors) if stream else ("utf-8", "replace")
    return io.TextIOWrapper(io.BufferedWriter(file), encoding, errors, line_buffering=True), file
