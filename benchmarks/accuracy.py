"""The examples' fluxes against the simulator's truth: python -m benchmarks.accuracy [EXAMPLE...]"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.scores import coverage, median_error, rehearse, soil_errors, with_truth


def day(folder, example, gases, seeds, changes=None, label=""):
    for seed in seeds:
        fluxes = rehearse(folder, example, "--hours", 24, "--seed", seed, changes=changes)
        errors = ", ".join(f"{gas} {median_error(with_truth(folder, fluxes, gas)):.2%}" for gas in gases)
        good = sum(row["qc"] == "good" for row in fluxes)
        print(
            f"{example}{label}, seed {seed}: median error {errors}; {good} of {len(fluxes)} good", flush=True
        )


def lettosuo(folder):
    day(folder, "lettosuo", ("CO2", "CH4"), range(1, 7))


def hyytiala(folder):
    day(folder, "hyytiala", ("CO2",), range(1, 5))
    unset = {"lines.floor.recipe.soil_feedback_per_s": None}
    day(folder, "hyytiala", ("CO2",), (1,), unset, " without soil_feedback_per_s")


def no_incubator(folder):
    fluxes = rehearse(folder, "no-incubator", "--hours", 24 * 20)
    pairs = with_truth(folder, fluxes, "NO")
    print(f"no-incubator: {len(pairs)} release rates in runs {sorted({row['run'] for row in fluxes})}")
    print(f"  their 95 % intervals hold the truth {coverage(pairs):.1%} of the time")
    for column, errors in soil_errors(folder).items():
        print(f"  {column}: off by {min(errors):+.1%} to {max(errors):+.1%}")


if __name__ == "__main__":
    runs = {"lettosuo": lettosuo, "hyytiala": hyytiala, "no-incubator": no_incubator}
    for name in sys.argv[1:] or runs:
        with TemporaryDirectory() as scratch:
            runs[name](Path(scratch))
