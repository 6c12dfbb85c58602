"""This module carries out the commands `init` and `list`."""

from argparse import Namespace

from parallel_ais.errors import InputError


def init_command(arguments: Namespace) -> int:
    from parallel_ais.cli.template import PROBLEM_TEMPLATE

    try:
        with open(arguments.file, "x", encoding="utf-8") as file:
            file.write(PROBLEM_TEMPLATE)
    except OSError as error:
        message = f"Cannot create {arguments.file}: {error.strerror}. Give another file name."
        raise InputError(message) from error
    print(f"Wrote {arguments.file}. Try: parallel-ais run {arguments.file} --out runs/first")
    return 0


def list_command(arguments: Namespace) -> int:
    from parallel_ais.problems.builtins import BUILTINS

    for name, builtin in BUILTINS.items():
        settable = {"system.beta": builtin.beta}
        settable |= {f"parameters.{key}": value for key, value in builtin.parameters.items()}
        values = ", ".join(f"{key}={value:g}" for key, value in settable.items())
        print(f"{name:<19}{builtin.summary} ({values})")
    return 0
