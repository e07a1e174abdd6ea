"""The `credit` command. Nothing heavy is imported until the arguments have been parsed."""

from __future__ import annotations

import atexit
import codecs
import gc
import io
import os
import sys
from collections.abc import Sequence

from credit._cli.arguments import parse
from credit._cli.wording import WordedError, in_flags
from credit._errors import InputError

_FAILED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    _tolerate_narrow_encodings()
    if argv is None:  # the process is ours
        # Walking the objects of NumPy and SciPy, while they load and again at exit, is a third
        # of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        args = parse(argv)
        from credit._cli.run import run

        run(args)
        sys.stdout.flush()
    except WordedError as error:
        return _fail(str(error), _BAD_INPUT)
    except InputError as error:
        return _fail(in_flags(str(error)), _BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted.", _INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except MemoryError:
        return _fail("out of memory. Try fewer names, bins or threads.", _FAILED)
    except OSError as error:
        place = f"cannot write {error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", _FAILED)
    except ImportError as error:
        return _fail(str(error), _FAILED)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"credit: {message}", file=sys.stderr)
    return status


def _tolerate_narrow_encodings() -> None:
    def substitute(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = error.object[error.start : error.end]
        return "".join({"±": "+-", "×": "x", "…": "~"}.get(each, "?") for each in text), error.end

    codecs.register_error("credit", substitute)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="credit")
