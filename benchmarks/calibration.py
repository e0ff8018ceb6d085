"""Are posteriors calibrated? python benchmarks/calibration.py [CASE ...] [--surveys N] [--prior SD]

Truths are drawn from the prior, and each gives a simulated survey of 30 sites. The cases are the tests' table
of families, and an occupancy model with random effects.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from ranks import CASES, coverage, ranks, uniformity

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--surveys", type=int, default=200)
    parser.add_argument("--prior", type=float, default=1.0, help="2.5 gives some sites thousands of animals")
    parser.add_argument("--largest", type=int, default=50, help="a survey with a higher value is left out")
    arguments = parser.parse_args()
    print("| Case | 50% cover | 95% cover | Uniform ranks, p | Converged | By NUTS |\n" + "| --- " * 6 + "|")
    for name in arguments.cases:
        shares, status, methods = ranks(name, arguments.surveys, arguments.prior, largest=arguments.largest)
        print(
            f"| {name} | {coverage(shares, 0.5):.0%} | {coverage(shares, 0.95):.1%} "
            f"| {uniformity(shares):.2f} | {np.mean(status == 0):.0%} | {np.mean(methods == 'nuts'):.0%} |",
            flush=True,
        )
