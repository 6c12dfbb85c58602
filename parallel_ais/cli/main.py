"""This module parses the command line, and imports a command's module only when it runs."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

from parallel_ais import __version__
from parallel_ais.cli.terminal import input_warnings, say, spell_out_unprintable
from parallel_ais.errors import ParallelAISError, RunStopped
from parallel_ais.parallel.launch import THREAD_VARIABLES, launched_rank

_EXIT_STATUSES = """exit status:
  0   finished
  1   failed
  2   bad input
  3   finished, but not to be trusted; for `check`, the forces failed a trial
  75  stopped after a checkpoint; resumable"""
_ON_ALL_RANKS = ("run", "resume", "sweep", "validate", "doctor")


class _Parser(argparse.ArgumentParser):
    def _print_message(self, message: str, file: Any = None) -> None:
        if launched_rank() == 0:
            super()._print_message(message, file)

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        # A launcher may kill the root, message and all, when another rank fails first.
        super().exit(status if launched_rank() == 0 else 0, message)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="parallel-ais",
        description="Committors and transition rates, with or without mpiexec.",
        epilog=_EXIT_STATUSES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, module: str, summary: str, folder: bool = True
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.set_defaults(module=module)
        if folder:
            sub.add_argument("folder", metavar="DIR", help="a run's folder")
        return sub

    check = command(
        "check", "running", "show what is understood of a problem, and try its forces", folder=False
    )
    run = command("run", "running", "train a committor and estimate the rates", folder=False)
    sweep = command("sweep", "sweeping", "run a problem at several values of a key", folder=False)
    for sub in (check, run, sweep):
        sub.add_argument("problem", metavar="PROBLEM", help="a built-in's name or a TOML file")
    check.add_argument(
        "--no-trials", action="store_true", help="ask the forces only for the structures' energies"
    )
    run.add_argument("--out", metavar="DIR", required=True, help="the folder to write")
    run.add_argument("--seed", metavar="N", type=int, help="default: 1")
    run.add_argument("--overwrite", action="store_true", help="replace a run already in DIR")
    run.add_argument("--resume", action="store_true", help="take up this problem's run in DIR")
    sweep.add_argument(
        "--over", metavar="SECTION.KEY=A,B,...", action="append", required=True,
        help="the key, and its values in the order in which they are run",
    )  # fmt: skip
    sweep.add_argument("--seeds", metavar="N", type=int, default=1, help="runs at each value")
    sweep.add_argument("--out", metavar="DIR", required=True, help="the folder of all its runs")
    sweep.add_argument("--no-inherit", action="store_true", help="use no neighbour's network")
    how = sweep.add_mutually_exclusive_group()
    how.add_argument("--slurm", action="store_true", help="only write DIR/sweep.sbatch, an array")
    how.add_argument("--task", metavar="N", type=int, help="do only the Nth run, from 1")
    resume = command("resume", "running", "continue a run, or extend it to a smaller error")
    for sub in (check, run, resume, sweep):
        sub.add_argument(
            "--set", metavar="SECTION.KEY=VALUE", nargs="+", action="extend", default=[],
            help="override settings",
        )  # fmt: skip
    for sub in (run, resume, sweep):
        sub.add_argument("--quiet", action="store_true", help="print no progress")
    evaluate = command("evaluate", "using", "print q at given points, as CSV")
    evaluate.add_argument(
        "points", metavar="POINTS", help="a table, .npy, or a molecule's trajectory; - reads stdin"
    )
    evaluate.add_argument(
        "--columns", metavar="COLUMN", nargs="+", action="extend", default=[],
        help="each coordinate's column, by name or by number from 1; or COORDINATE=COLUMN",
    )  # fmt: skip
    evaluate.add_argument(
        "--degrees", metavar="COORDINATE", nargs="*",
        help="convert these from degrees to radians; default: all periodic angles",
    )  # fmt: skip
    evaluate.add_argument("--gradient", action="store_true", help="add z and the gradient of q")
    validate = command("validate", "validating", "test q against unbiased trajectories")
    validate.add_argument(
        "--levels", metavar="Q", nargs="+", type=float, help="default: 0.1 to 0.9"
    )
    validate.add_argument("--configurations", metavar="N", type=int, help="per level of q")
    validate.add_argument("--shots", metavar="N", type=int, help="per configuration")
    validate.add_argument("--time-step", metavar="DT", type=float, help="of the trajectories")
    validate.add_argument("--max-steps", metavar="N", type=int, help="before a shot times out")
    report = command("report", "validating", "write DIR/report.html and its figures")
    report.add_argument(
        "--coordinates",
        metavar="NAME",
        nargs=2,
        help="the plane to draw, by coordinates or named measures",
    )
    command("status", "inspecting", "show how far a run has come")
    export = command("export", "using", "write standalone torch models of q and z")
    export.add_argument("--out", metavar="FOLDER", help="default: DIR/export")
    export.add_argument("--paths", metavar="N", type=int, default=10, help="about so many paths")
    export.add_argument("--frames", metavar="N", type=int, help="in each; default: all stored")
    pool = command("pool", "inspecting", "pool or tabulate several runs", folder=False)
    pool.add_argument("folders", metavar="DIR", nargs="+")
    pool.add_argument("--csv", action="store_true", help="print CSV")
    init = command("init", "starting", "write a commented problem file", folder=False)
    init.add_argument("file", metavar="FILE", nargs="?", default="problem.toml")
    command("list", "starting", "list the built-in problems", folder=False)
    command("doctor", "inspecting", "check MPI, the launcher, threads and the cache", folder=False)
    return parser


def _import_quickly(name: str) -> ModuleType:
    """Python's collector would comb through the libraries' many objects again and again."""
    if name in sys.modules:
        return sys.modules[name]
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    spell_out_unprintable()
    arguments = build_parser().parse_args(argv)
    if arguments.command not in _ON_ALL_RANKS and launched_rank() != 0:
        return 0
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    try:
        module = _import_quickly(f"parallel_ais.cli.{arguments.module}")
        with input_warnings(printed=launched_rank() == 0):
            status: int = getattr(module, f"{arguments.command}_command")(arguments)
    except ParallelAISError as error:
        if launched_rank() == 0:
            prefix = "" if isinstance(error, RunStopped) else "error: "
            say(f"{prefix}{error}", to_stderr=True)
        status = error.exit_status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # It comes from `parallel-ais evaluate ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    sys.stdout.flush()
    return status
