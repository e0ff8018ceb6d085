"""W8, from start-up to printed fits: python whole_fit.py widewt.csv PSI P [PSI P ...]"""

import sys

import occjax

survey = occjax.read_survey(sys.argv[1])
for psi, p in zip(sys.argv[2::2], sys.argv[3::2], strict=True):
    print(occjax.fit(survey, psi=psi, p=p))
