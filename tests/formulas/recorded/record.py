"""Record what R and the first release make of generated formulas, for test_recorded.py.

    python tests/formulas/recorded/record.py CHECKOUT_OF_THE_FIRST_RELEASE [FORMULAS_TO_DRAW]

It needs Rscript. A matrix is recorded by a few numbers that any change to it would alter.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent

CALLS = """
e; habitat; zone; wooded; wet; size; I(wooded); I(habitat); I(e^2); I(-e^2); I(2^-e); I(e * forest / 2 - 1)
I(2 * k %% 2); I((k + 1) %% 3); I(-k %% 3); I(wet + k); I((e > 0) + (k > 1)); I(e * (habitat == "meadow"))
I(e > 0); I(!wet); I(!e > 0); I(wet & e > 0); I(e > 0 | k == 1 & wet); I(k & wet); I((e > 0) == wet)
I(zone == 2 | e > 0); I(2 != zone); I(k == "2"); I(zone == k); I(wooded == "yes"); I(wet == TRUE)
I(wet == "TRUE"); I(size > "small"); I("large" > size); I(size <= "medium"); I(factor(k) == 2)
I(zone %in% c(1, 3)); I(k %in% c("1", "3")); I(!habitat %in% c("meadow", "bog")); I(wooded %in% "no")
I(e > mean(e)); I(log(e) > 0 | e < 0.5); I(log(e) > 0 & e > 0); I(sin(2 * pi * forest))
log(k); log(k, 2); log(base=3, x=k); log2(k); log10(k); log1p(forest); exp(e); sqrt(k); abs(e); sin(e); cos(e)
pmax(e); pmax(e, 0); pmax(e, 0, forest); pmin(e, 1, forest, k); pmax(e > 0, wet)
ifelse(e > 0, e, 0); ifelse(wet, k, e); ifelse(k - 1, e, 2); ifelse(no=1, yes=e, test=wet)
ifelse(e > 0, "up", "down"); ifelse(e > 0, "up", 0); ifelse(e > 0, TRUE, FALSE); ifelse(wet, e > 0, k > 1)
ifelse(e > 1, "up", ifelse(e > -1, "level", "down")); ifelse(e > 0, log(e), 0); ifelse(I(e > 0), 1, k)
as.numeric(e > 0); as.numeric(wet); as.numeric(factor(k))
scale(e); scale(e, FALSE); scale(e, TRUE, FALSE); scale(e, 1, 2); scale(e, center=1); scale(k, scale=1)
scale(e, FALSE, FALSE); scale(wet); scale(poly(e, 2, raw=TRUE)); I(scale(e)^2)
I(e - mean(e)); I(e - mean(e, 0.2)); I(e - mean(e, trim=0.5)); I(e - mean(log(e), na.rm=TRUE))
I(e / sd(e)); I(e - sd(k, TRUE)); I(e - mean(wet))
factor(k); as.factor(k); factor(forest > 0.5); factor(wooded); factor(wet); factor(k / 2); factor(habitat)
factor(zone, c(3, 2, 1)); factor(k, levels=c("2", "3", "1")); factor(wooded, c("yes", "no"))
factor(k, c(1, 2, 3), c("a", "b", "a")); factor(k, levels=c(3, 1, 2), labels=c(7, 8, 9)); factor(k * wet)
factor(k, labels=c("x", "y", "z"))
I(factor(k, ordered=TRUE) > 1); relevel(habitat, "meadow"); relevel(factor(k), ref="3"); relevel(zone, "2")
relevel(wooded, "yes"); C(zone); C(zone, contr.sum); C(habitat, contr.helmert); C(zone, contr=contr.poly)
C(factor(k), contr.SAS); C(habitat, contr.treatment)
poly(e); poly(e, 3); poly(e, degree=2); poly(e, 2, raw=TRUE); poly(k, 2); poly(scale(e), 5)
bs(e); bs(e, 5); bs(e, df=4, degree=2); bs(e, degree=1); bs(e, knots=c(0.5, -0.5), degree=1); bs(e, knots=0)
bs(e, 5, intercept=TRUE); bs(e, 4, 0.3, 2); bs(e, 7, c(1, 0)); bs(e, 5, Boundary.knots=c(-1, 1))
bs(e, knots=c(0, 0)); bs(e, 4, Boundary.knots=c(5, -5))
ns(e); ns(e, 1); ns(e, 2); ns(e, df=4); ns(e, knots=c(0.5, -0.5)); ns(e, 5, 0); ns(e, 3, intercept=TRUE)
ns(e, 3, Boundary.knots=c(-1, 1)); ns(e, knots=mean(e)); ns(e, intercept=TRUE); ns(log(forest + 1), 3)
"""
PLAIN = """
1; e + (forest - 1); (1 + e) * forest; (0 + e) + forest; e - 0; e - 1 + 1; -1 + e; e + -1; e - (forest - 1)
(1 + e):forest; e**2; (e + k + forest)^2 - e:k; e * k - k:e; e %in% habitat; habitat + e %in% habitat
(e + k) %in% (zone + wet); wooded/e; (zone + wet)/e; zone/wet/e; e:k + e:habitat; habitat:zone; -e + k
0 + wooded + habitat; 0 + habitat + wooded; wooded * habitat; wooded:wet; habitat + habitat:wooded
(e + k + forest + wet)^3; (e + habitat + k + wet + forest)^4 - e:k; (e:k + forest + wet + zone)^3 - 1
e + offset(k); offset(log(k)) + offset(e) + zone; 0 + offset(wet) + e; e * k:forest; e:k^2
"""
OPERANDS = ["e", "forest", "k", "habitat", "zone", "wooded", "wet", "I(e > 0)", "ns(forest, 2)", "poly(e, 2)"]


def covariates():
    """The simulated survey's covariates, and three more of other kinds."""
    table = pd.read_csv(HERE / "survey.csv").loc[:, "e":]
    row = np.arange(len(table))
    size = pd.Categorical.from_codes(row // 7 % 3, ["small", "medium", "large"], ordered=True)
    table = table.astype({"habitat": "category", "zone": str}).astype({"zone": "category"})
    return table.assign(k=row // 2 % 3 + 1.0, wet=row % 5 < 2, size=size)


def new_rows():
    """Some of them beyond the survey's range."""
    return covariates().iloc[[3, 50, 77, 120]].assign(e=[-4.5, -0.3, 0.8, 5.0])


def as_held(table):
    return table.assign(wooded=(table.wooded == "yes") * 1.0, wet=table.wet * 1.0)


def probe(rows):
    return np.sin(np.arange(1, rows + 1) ** 2)


def digest(matrix):
    return float(probe(len(matrix)) @ matrix @ (2 + probe(matrix.shape[1])))


def explained(matrix):
    """The rank, and the part of the probe's sum of squares that lies in the span."""
    coef, _, rank, _ = np.linalg.lstsq(matrix, probe(len(matrix)), rcond=1e-9)
    return int(rank), float(np.sum((matrix @ coef) ** 2))


def formulas(draws):
    calls, plain = (
        [each.strip() for each in text.strip().replace("\n", ";").split(";")] for text in (CALLS, PLAIN)
    )
    rng = random.Random(1)

    def drawn(depth):
        if not depth or rng.random() < 0.15:
            return rng.choice(OPERANDS)
        text = (
            drawn(depth - 1) + rng.choice([" + ", " + ", ":", ":", " * ", "/", " %in% "]) + drawn(depth - 1)
        )
        return rng.choice([text, text, f"({text})", f"({text})", f"({text} + {rng.choice(OPERANDS)})^2"])

    forms = ("{}", "0 + {}", "{}:habitat")
    ends = ["", "", " + 0", " - 1", " - e", " - habitat", " + wooded"]
    yield from (
        form.format(call) for call in calls for form in forms if form.count("hab") + call.count("hab") < 2
    )
    yield from plain
    yield from (drawn(2) + rng.choice(ends) for _ in range(draws))


def from_r(texts):
    with tempfile.TemporaryDirectory() as folder:
        covariates().to_csv(f"{folder}/survey.csv", index=False)
        new_rows().to_csv(f"{folder}/new.csv", index=False)
        Path(folder, "formulas.txt").write_text("\n".join(texts) + "\n")
        printed = subprocess.check_output(["Rscript", HERE.absolute() / "record.R"], cwd=folder, text=True)
    return [[float(word) for word in line.split()] for line in printed.splitlines()]


def from_release(texts):
    from occjax.data.formula import learn, parse

    for text in texts:
        table = as_held(covariates())
        try:
            encoder, (matrix, offset) = learn(parse(text, table), table)
            new = encoder.encode(as_held(new_rows())).matrix
        except Exception:
            yield None
        else:
            figures = *explained(matrix), digest(matrix), offset.sum(), digest(new)
            yield [list(encoder.names), *(float(f"{figure:.12g}") for figure in figures)]


if __name__ == "__main__":
    texts = list(dict.fromkeys(formulas(int(sys.argv[2]) if sys.argv[2:] else 200)))
    sys.path.insert(0, os.path.abspath(sys.argv[1]))
    cases = zip(texts, from_r(texts), from_release(texts), strict=True)
    lines = (json.dumps(case, separators=(",", ":")) + "\n" for case in cases if case[1] and case[1][0] <= 30)
    (HERE / "formulas.jsonl").write_text("".join(lines))
