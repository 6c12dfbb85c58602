"""This module carries out the commands `validate` and `report`."""

from argparse import Namespace

from parallel_ais.cli.display import UNTRUSTED, Countdown
from parallel_ais.cli.terminal import say
from parallel_ais.parallel.launch import launched_rank


def validate_command(arguments: Namespace) -> int:
    from parallel_ais.outputs.validation import validate

    names = ("levels", "configurations", "shots", "time_step", "max_steps")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    result = validate(arguments.folder, progress=Countdown(), **given)
    lines = ["predicted  observed  95% interval    RMS error beyond noise  timed out"]
    for row in result["levels"]:
        if row["observed"] is not None:
            low, high = row["interval"]
            lines.append(
                f"{row['predicted']:9.3f}  {row['observed']:8.3f}  {low:.3f} to {high:.3f}  "
                f"{row['excess_spread']:22.3f}  {row['timed_out']} of {row['shots']}"
            )
    if (bias := result["flux_bias"]) and bias["stderr"] is not None:
        lines.append(
            f"The network's error makes up {bias['value']:.2%} +- {bias['stderr']:.2%} of the "
            "variational flux."
        )
    lines += result["notes"]
    lines.append("The committor passed." if result["passed"] else "THE COMMITTOR FAILED:")
    if launched_rank() == 0:
        say("\n".join(lines + [f"  warning: {warning}" for warning in result["warnings"]]))
    return 0 if result["passed"] else UNTRUSTED


def report_command(arguments: Namespace) -> int:
    from parallel_ais.outputs.report.page import write_report

    print(f"Wrote {write_report(arguments.folder, coordinates=arguments.coordinates)}")
    return 0
