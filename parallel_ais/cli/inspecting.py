"""This module carries out the commands `status`, `pool` and `doctor`."""

import csv
import sys
from argparse import Namespace
from pathlib import Path

from parallel_ais.cli.display import UNTRUSTED, summary
from parallel_ais.errors import LaunchError
from parallel_ais.outputs.progress import progress_line
from parallel_ais.outputs.wording import rate_in_words
from parallel_ais.parallel.launch import launched_rank


def status_command(arguments: Namespace) -> int:
    from parallel_ais.outputs.inspection import error_file, read_status
    from parallel_ais.store.folder import RunFolder

    folder = RunFolder(Path(arguments.folder))
    status = read_status(folder)
    print(f"{folder.path}: {status['state']}")
    if status["state"] == "finished":
        print(summary(status["result"]))
        return 0
    if status["progress"]:
        print(progress_line(status["progress"]))
    if status["checkpoint_age"] is not None:
        print(f"The last checkpoint is {status['checkpoint_age']:.0f} s old.")
    if status["state"] == "failed":
        print(f"The error is in {error_file(folder)}.")
    if status["state"] != "running":
        print(f"Continue with `parallel-ais resume {folder.path}`.")
    return 0


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts with one of these as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def pool_command(arguments: Namespace) -> int:
    from parallel_ais.outputs.pooling import pool

    rows = pool([Path(folder) for folder in arguments.folders])
    table = csv.writer(sys.stdout, lineterminator="\n")
    if arguments.csv:
        table.writerow(["group", "runs", "quantity", "value", "stderr"])
    for row in rows:
        if not arguments.csv:
            print(f"{row['label']} ({row['runs']} run{'s' * (row['runs'] != 1)})")
        for name, entry in row["estimates"].items():
            if arguments.csv:
                label = _as_text(row["label"])
                table.writerow([label, row["runs"], name, entry["value"], entry["stderr"]])
            else:
                print(f"  {name:<24}{rate_in_words(entry, None)}")
        for warning in row["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
    return UNTRUSTED if any(row["warnings"] for row in rows) else 0


def doctor_command(arguments: Namespace) -> int:
    from parallel_ais.parallel.doctor import examine

    facts, problems = examine()
    if launched_rank() == 0:
        lines = [f"{name:<16}{fact}" for name, fact in facts.items()]
        print("\n".join(lines + ([f"mismatch: {text}" for text in problems] or ["No mismatch."])))
    return LaunchError.exit_status if problems else 0
