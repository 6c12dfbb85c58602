"""What a rate costs in force calls, and whether its error bar holds, over several seeds.

    python scripts/benchmarks/force_calls.py copper-on-copper --seeds 1 20 --error 0.2

A problem is a name in tests/reference/atoms or escape, or a file. A calculator counts its own
calls. Each row has the first forecast of the total, and the distance from the truth in error bars.
"""

import argparse
import json
import math
import tempfile
import time
from pathlib import Path

import numpy as np

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.outputs.progress import Silent
from parallel_ais.readers.python_objects import resolve

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"


class Meter(Silent):
    def __init__(self):
        self.calls, self.seconds, self.forecast = 0, 0.0, math.nan
        self.gaps, self.last_return = [], math.nan

    def update(self, status):
        if status["phase"] == "estimate" and math.isnan(self.forecast):
            left = status["force_calls_left"]
            self.forecast = math.nan if left is None else status["force_calls"] + left

    def around(self, make):
        def counted():
            calculator = make()
            calculate = calculator.calculate

            def timed(*arguments, **keywords):
                began = time.perf_counter()
                calculate(*arguments, **keywords)
                self.calls += 1
                self.gaps.append(began - self.last_return)
                self.last_return = time.perf_counter()
                self.seconds += self.last_return - began

            calculator.calculate = timed
            return calculator

        return counted


def file_and_truth(name):
    for folder in (REFERENCE / "atoms", REFERENCE / "escape"):
        if (file := folder / f"{Path(name).name}.toml").exists():
            rates = json.loads((folder / "rates.json").read_text())
            return file, rates.get(name, {}).get("k_ab") or math.nan
    return Path(name), math.nan


def way_back(result):
    rate = result.get("k_ba") or {}
    return f"k_ba {rate['value']:.3g} +- {rate['stderr']:.2g}, " if rate.get("stderr") else ""


def one_run(file, seed, settings):
    meter, began = Meter(), time.perf_counter()
    if calculator := read_definition(file).given("molecule.calculator"):
        settings = settings | {"molecule.calculator": meter.around(resolve(calculator))}
    with tempfile.TemporaryDirectory() as folder:
        result = parallel_ais.run(file, folder, seed=seed, settings=settings, listener=meter).result
    calls = meter.calls or result["force_calls"]["total"]
    own = (
        (time.perf_counter() - began - meter.seconds) / calls,
        np.median(meter.gaps[1:] or math.nan),
    )
    return result, calls, meter.forecast, own


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+")
    parser.add_argument("--seeds", nargs=2, type=int, default=[1, 4], metavar=("FIRST", "LAST"))
    parser.add_argument("--error", type=float, default=0.2)
    parser.add_argument("--set", nargs="*", default=[], metavar="KEY=JSON")
    asked = parser.parse_args()
    settings = {key: json.loads(value) for key, value in (s.split("=") for s in asked.set)}
    settings["estimate.relative_error"] = asked.error
    for name in asked.problems:
        (file, truth), rows = file_and_truth(name), []
        for seed in range(asked.seeds[0], asked.seeds[1] + 1):
            began = time.perf_counter()
            result, calls, forecast, own = one_run(file, seed, settings)
            k, error = (result["k_ab"][key] or math.nan for key in ("value", "stderr"))
            method, seen = result["method"], result["diagnostics"]
            rows.append((calls, k, abs(k - truth) < 2 * error, result["trusted"], forecast / calls))
            print(
                f"{file.stem} seed {seed}: {calls} calls ({result['force_calls'].get('shots')} in "
                f"shots), forecast {forecast:.0f}, k_ab {k:.3g} +- {error / k:.0%}, "
                f"{(k - truth) / error:+.1f} bars, {way_back(result)}"
                f"{method['windows']} windows on the {method['coordinate']}, "
                f"{seen['round_trips']:.0f} trips, "
                f"{seen['effective_pairs']:.0f} effective of {seen['pairs']} pairs, "
                f"own work {1e3 * own[0]:.2f} ms a call and {1e3 * own[1]:.2f} between most calls, "
                f"{time.perf_counter() - began:.0f} s {' '.join(result['warning_codes'])}",
                flush=True,
            )
        calls, rates, covered, trusted, foreseen = np.array(rows).T
        scatter = rates.std(ddof=1) if len(rows) > 1 else math.nan
        print(
            f"{file.stem}: median {np.median(calls):.0f} calls, most {calls.max():.0f}; "
            f"{trusted.sum():.0f} of {len(rows)} trusted, {covered.sum():.0f} within two bars; "
            f"mean k_ab {rates.mean():.3g} +- {scatter / len(rows) ** 0.5:.2g} "
            f"(truth {truth:.3g}), scatter {scatter / rates.mean():.0%}; forecast within a "
            f"factor of 3 in {(np.abs(np.log(foreseen)) < math.log(3)).sum()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
