"""Carrying out a command: check, work out, write the files, report."""

from __future__ import annotations

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path

from credit import _example
from credit._atomic import write_whole
from credit._cli import books, values
from credit._cli.job import Answer, answer, saved_job
from credit._cli.progress import ProgressBar
from credit._cli.trade import ALTERNATIVES, make_job
from credit._cli.wording import in_flags
from credit._errors import InputError
from credit._extras import require
from credit._files import json_text, saved
from credit._model.checks import whole
from credit._report.heat_map import check_plot, plot_correlation
from credit._report.result import Result, Risk, result_of
from credit._report.scenario import Scenario

_EXAMPLE_FOLDER = Path(_example.__file__).parent
_EXAMPLE_FILES = {"spreads": "spreads.csv", "correlation": "correlation.csv"}
_EXAMPLE_TERMS = {"rate": "0.03", "nth": "2", "maturity": "5Y", "notional": "10m"}
_FILES_READ = (
    *("file", "to", "trades", "skew"),
    *("spreads", "upfronts", "correlation", "discount", "holidays"),
)
_CONNECT_SECONDS = 5


def run(args: Namespace) -> None:
    if args.command == "example":
        if args.copy_to is not None:
            return _copy_example(Path(args.copy_to))
        _fill_in_example(args)
    _check_outputs(args)
    top = None if args.top is None else whole(values.amount(args.top, "--top"), "--top", 1)
    threads = None if args.threads is None else values.amount(args.threads, "--threads")
    work, earlier = _prepare(args)
    # Whatever a library prints on the way must not land in the JSON.
    with (
        contextlib.redirect_stdout(sys.stderr),
        _cluster(args.scheduler) as executor,
        ProgressBar() as bar,
    ):
        found = work(bar.stage, threads=threads, executor=executor)
    try:
        _write_files(args, found)
    finally:  # a file that cannot be written must not cost the run
        if args.json:
            sys.stdout.write(found.to_json())
        elif isinstance(found, Answer):
            _print_report(found, earlier, top)
        else:
            found.print(top)


def _prepare(args: Namespace) -> tuple[Callable[..., Answer | books.Report], Result | None]:
    """Read all the input. This gives the work to do, and the result that it repeats, if any."""
    if args.command in books.COMMANDS:
        return books.COMMANDS[args.command](args), None
    earlier = None
    if args.command == "repeat":
        document = json_text.read_document(args.file)
        subject = saved.from_document(document, args.file)
        if not isinstance(subject, Result | Risk):
            return books.repeat(subject, args.file), None
        job, earlier = saved_job(subject, document, args.file)
    else:
        job = make_job(args)
    job = replace(job, files=[each.replace(f"{_EXAMPLE_FOLDER}{os.sep}", "") for each in job.files])
    return partial(answer, job), earlier


def _fill_in_example(args: Namespace) -> None:
    files = {option: str(_EXAMPLE_FOLDER / name) for option, name in _EXAMPLE_FILES.items()}
    for option, value in (files | _EXAMPLE_TERMS).items():
        group = next((each for each in ALTERNATIVES if option in each), (option,))
        if all(getattr(args, other) is None for other in group):
            setattr(args, option, value)


def _copy_example(folder: Path) -> None:
    contents = {
        folder / name: (_EXAMPLE_FOLDER / name).read_bytes() for name in _EXAMPLE_FILES.values()
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} already exists. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        write_whole(path, content)
    flags = " ".join(f"--{key} {value}" for key, value in (_EXAMPLE_FILES | _EXAMPLE_TERMS).items())
    print(f"Wrote {' and '.join(map(str, contents))}. In that folder, run:\ncredit price {flags}")


def _check_outputs(args: Namespace) -> None:
    """Refuse before the run what would fail after it, or would overwrite an input."""
    read = (getattr(args, option, None) for option in _FILES_READ)
    taken = {Path(path).expanduser().resolve(): "an input" for path in read if path}
    for option in ("save", "csv", "plot"):
        if (given := getattr(args, option)) is None:
            continue
        path = Path(given).expanduser().resolve()
        if path in taken:
            raise InputError(f"--{option} {given} would overwrite {taken[path]}. Choose another.")
        if path.is_dir():
            raise InputError(f"--{option} {given} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"--{option} {given}: there is no folder {Path(given).parent}.")
        taken[path] = f"the file of --{option}"
    if args.plot is not None:
        check_plot(args.plot)
        if getattr(args, "greeks", None) == "none":
            raise InputError("--plot draws Greeks, so leave out --greeks none.")


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"credit: waiting for a worker to join {address}.", file=sys.stderr)
        yield client.get_executor(pure=False)


def _write_files(args: Namespace, found: Answer | books.Report) -> None:
    if args.save is not None:
        write_whole(args.save, found.to_json().encode())
    if args.csv is not None:
        found.write_csv(args.csv)
    if args.plot is not None and not isinstance(found.subject, Scenario):
        plot_correlation(found.subject, args.plot)


def _print_report(found: Answer, earlier: Result | None, top: int | None) -> None:
    from credit._report.terminal import print_report

    notes = list(map(in_flags, found.notes))
    if earlier is not None:
        notes.append(books.against_saved(result_of(found.subject).value, earlier.value))
    print_report(
        found.subject,
        seconds=found.seconds,
        preamble=books.preamble(found.job.files, found.job.assumed),
        notes=notes,
        ranks=found.ranks,
        implied=found.implied,
        workings=found.workings,
        top=top,
    )
