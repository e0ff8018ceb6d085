"""The figures as Karavarsamis & Huggins print them (arXiv:1804.08694), misprints included."""

from occjax.data.counts import Counts
from occjax.studies.scenario import Scenario

FROG = Counts(sites=27, visits=4, detected_sites=15, detections=47, visits_after_first=36)
TROUT = Counts(sites=77, visits=3, detected_sites=32, detections=57, visits_after_first=46)

# By method and parameter: the estimate and its SE. The conditional likelihood "yielded the same values".
FROG_FIGURES = {
    ("partial", "p"): (0.889, 0.052),
    ("partial", "psi"): (0.556, 0.096),
    ("full", "p"): (0.780, 0.054),
    ("full", "psi"): (0.557, 0.096),
    ("conditional", "p"): (0.780, 0.054),
    ("conditional", "psi"): (0.557, 0.096),
}

# By table and scenario, then by method and parameter: as many of FIGURES as are printed.
FIGURES = ("median", "median_se", "mad", "efficiency")
TABLES: dict[tuple[int, Scenario], dict[tuple[str, str], tuple[float, ...]]] = {
    (1, Scenario(1000, 5, 0.4, 0.1)): {
        ("partial", "p"): (0.100, 0.016, 0.015, 0.915),
        ("partial", "psi"): (0.401, 0.058, 0.060, 0.925),
        ("full", "p"): (0.100, 0.015, 0.015),
        ("full", "psi"): (0.402, 0.057, 0.057),
    },
    (1, Scenario(1000, 5, 0.4, 0.05)): {
        ("partial", "p"): (0.049, 0.016, 0.016, 1.021),
        ("partial", "psi"): (0.407, 0.124, 0.127, 0.988),
        ("full", "p"): (0.049, 0.015, 0.015),
        ("full", "psi"): (0.407, 0.120, 0.123),
    },
    (1, Scenario(100, 5, 0.4, 0.2)): {
        ("partial", "p"): (0.199, 0.049, 0.051, 0.801),
        ("partial", "psi"): (0.405, 0.091, 0.093, 0.914),
        ("full", "p"): (0.197, 0.045, 0.045),
        ("full", "psi"): (0.411, 0.088, 0.089),
    },
    (1, Scenario(100, 5, 0.6, 0.2)): {
        ("partial", "p"): (0.198, 0.040, 0.039, 0.843),
        ("partial", "psi"): (0.609, 0.106, 0.103, 0.909),
        ("full", "p"): (0.197, 0.037, 0.036),
        ("full", "psi"): (0.609, 0.101, 0.101),
    },
    (2, Scenario(100, 5, 0.6, 0.05)): {
        ("partial", "p"): (0.067, 0.046, 0.031),
        ("partial", "psi"): (0.475, 0.326, 0.227),
    },
    (2, Scenario(100, 10, 0.6, 0.05)): {
        ("partial", "p"): (0.052, 0.020, 0.017),
        ("partial", "psi"): (0.587, 0.208, 0.182),
    },
    (3, Scenario(27, 4, 0.6, 0.6)): {
        ("partial", "p"): (0.600, 0.078, 0.078, 0.709),
        ("partial", "psi"): (0.604, 0.097, 0.104, 0.991),
        ("full", "p"): (0.600, 0.066, 0.065),
        ("full", "psi"): (0.604, 0.097, 0.105),
    },
}

MISPRINTS = (
    "The full likelihood's p for the frog data is printed as 0.780; it is 0.78155.",
    "The frog data's b is not printed; p = 32/b = 0.889 gives b = 36.",
    "The printed derivative lacks a minus sign and the square of theta.",
    "Table 1's caption takes efficiency from robust measures, and the text from variances. Variances fit the "
    "printed figures, except 1.021.",
    "Table 2's caption says 4 visits; its header and figures are for 5.",
)
