"""This module carries out the commands `check`, `run` and `resume`."""

from argparse import Namespace

from parallel_ais import api
from parallel_ais.cli.display import UNTRUSTED, Progress, summary
from parallel_ais.cli.terminal import say
from parallel_ais.compiler.cache.kernel_cache import cache_folder
from parallel_ais.outputs.checking.check import check
from parallel_ais.outputs.finished import Run
from parallel_ais.parallel.launch import launched_rank

_FIRST_RUN = "The first run compiles its kernels. It will pause twice, for about a minute in all."


def _conclude(run: Run) -> int:
    if launched_rank() == 0:
        say(f"{summary(run.result)}\nSaved in {run.path}.")
    return 0 if run.trusted else UNTRUSTED


def check_command(arguments: Namespace) -> int:
    trials = not arguments.no_trials
    checked = check(arguments.problem, settings=arguments.set, trials=trials, progress=say)
    return 0 if checked.passed else UNTRUSTED


def run_command(arguments: Namespace) -> int:
    with Progress(arguments.quiet or launched_rank() != 0) as progress:
        if not any(cache_folder().iterdir()):
            progress.message(_FIRST_RUN)
        run = api.run(
            arguments.problem, arguments.out, seed=arguments.seed, settings=arguments.set,
            overwrite=arguments.overwrite, listener=progress, resume=arguments.resume,
        )  # fmt: skip
    return _conclude(run)


def resume_command(arguments: Namespace) -> int:
    with Progress(arguments.quiet or launched_rank() != 0) as progress:
        run = api.resume(arguments.folder, settings=arguments.set, listener=progress)
    return _conclude(run)
