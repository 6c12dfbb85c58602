"""From the records of a set's runs to its figures."""

import math
from collections import Counter
from collections.abc import Iterator

from scipy.stats import gmean

from scripts.survey.running import Record

_RIGHT, _INTERVAL = 4.0, 1.96
"""In standard errors, the run's and the reference's combined."""
_OUTCOMES = ("right", "wrong", "untrusted", "too slow", "refused", "failed")


def misses(record: Record) -> list[float]:
    """How many combined errors each rate lies from the truth. A missing one is infinitely far."""
    found = []
    for name, (value, error) in record.get("rates", {}).items():
        truth, own_error = record["truth"][name]
        known = value is not None and error is not None
        found.append(abs(value - truth) / math.hypot(error, own_error) if known else math.inf)
    return found


def outcome(record: Record) -> str:
    """Only a trusted run is right or wrong."""
    if record["ending"] != "trusted":
        return record["ending"]
    return "right" if max(misses(record)) < _RIGHT else "wrong"


def line_for(record: Record) -> str:
    text = f"{record['name']:34} {record['dimension']:2}-D {record['seconds']:6.1f} s  "
    text += f"{outcome(record):10}"
    if "rates" in record:
        name = "k_ab" if "k_ab" in record["rates"] else "out of A"
        ratio = (record["rates"][name][0] or math.nan) / record["truth"][name][0]
        text += f"{name} / true {ratio:.3f}, worst {max(misses(record)):.1f} errors, "
        text += " ".join([f"{record['force_calls']:.1e} calls", *record["warnings"]])
    return text


def _row(label: str, records: list[Record]) -> str:
    counts = Counter(map(outcome, records))
    trusted = [record for record in records if record["ending"] == "trusted"]
    cells = [label, len(records), *(counts[name] for name in _OUTCOMES)]
    if trusted:
        inside = [miss < _INTERVAL for record in trusted for miss in misses(record)]
        calls, seconds = (gmean([r[key] for r in trusted]) for key in ("force_calls", "seconds"))
        cells += [f"{sum(inside) / len(inside):.0%}", f"{calls:.1e}", f"{seconds:.0f}"]
    return f"| {' | '.join(map(str, cells))} |"


def table(records: list[Record]) -> Iterator[str]:
    """Coverage, and the geometric means of the costs, are those of the trusted runs."""
    columns = "family", "problems", *_OUTCOMES, "95% intervals cover", "force calls", "seconds"
    yield f"| {' | '.join(columns)} |"
    yield "|---" * len(columns) + "|"
    for family in dict.fromkeys(record["family"] for record in records):
        yield _row(family, [record for record in records if record["family"] == family])
    for label, inertia in (("all overdamped", False), ("all with inertia", True)):
        yield _row(label, [record for record in records if record["inertia"] == inertia])
    yield _row("all", records)


def comparison(records: list[Record], earlier: list[Record]) -> Iterator[str]:
    """Of the problems that both have. Seconds compare only if one machine measured both."""
    by_name = {record["name"]: record for record in earlier}
    pairs = [(record, by_name[record["name"]]) for record in records if record["name"] in by_name]
    for now, then in pairs:
        if outcome(now) != outcome(then):
            yield f"{now['name']} was {outcome(then)}, and is {outcome(now)}."
    both = [(now, then) for now, then in pairs if "rates" in now and "rates" in then]
    same = sum(now["rates"] == then["rates"] for now, then in both)
    yield f"Of {len(both)} problems that both finished, {same} have the same rates to the last bit."
    for key in ("force_calls", "seconds") if both else ():
        ratios = [now[key] / then[key] for now, then in both]
        yield f"{key} now / then: geometric mean {gmean(ratios):.2f}, largest {max(ratios):.2f}."
