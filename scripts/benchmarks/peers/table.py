"""A Markdown table of the costs. A step is one evaluation of the force."""

from dataclasses import dataclass

HEADER = (
    "| problem | method | k_ab / reference | steps | core-seconds "
    "| steps to our error | core-seconds to our error |\n|---|---|---|---|---|---|---|"
)
WIDEST_ERROR = 0.15
"""A run with a wider error bar is too short for that bar to be extrapolated."""


@dataclass(frozen=True)
class Measurement:
    method: str
    rate: float
    relative_error: float
    steps: float
    seconds: float


def _millions(steps: float) -> str:
    return f"{_rounded(steps / 1e6)} M"


def _rounded(number: float) -> str:
    """Two digits, since an extrapolated cost is good to no more."""
    return f"{float(f'{number:.2g}'):g}"


def row(problem: str, run: Measurement, reference: float, goal: float) -> str:
    ratio, longer = run.rate / reference, (run.relative_error / goal) ** 2
    cells = [f"`{problem}`", run.method, f"{ratio:.3f} ± {ratio * run.relative_error:.3f}"]
    cells += [_millions(run.steps), _rounded(run.seconds)]
    if run.relative_error <= WIDEST_ERROR:
        cells += [_millions(run.steps * longer), _rounded(run.seconds * longer)]
    else:
        cells += ["run too short"] * 2
    return f"| {' | '.join(cells)} |"
