"""A fit, its goodness-of-fit test and a report: python first_analysis.py FAMILY REPORT.html

It uses only what the release has too. The last line has the figures on which the two must agree.
"""

import sys

import occjax

ANALYSES = {
    "occupancy": ("birds", {"psi": "~ elev + forest", "p": "~ wind"}),
    "dynamic": ("seasons", {"psi": "~ elev", "epsilon": "~ rain", "p": "~ date"}),
    "n_mixture": ("counts", {"lam": "~ elev", "p": "~ date"}),
}

if __name__ == "__main__":
    example, formulas = ANALYSES[sys.argv[1]]
    fit = occjax.fit(occjax.example_survey(example), model=sys.argv[1], **formulas)
    print(fit)
    test = occjax.goodness_of_fit(fit, seed=1)
    print(test)
    fit.write_report(sys.argv[2], [test])
    print(fit.loglik, *fit.coef, *fit.se, test.statistic, test.c_hat)
