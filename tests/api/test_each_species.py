import numpy as np
import pytest
from numpy.testing import assert_allclose

import occjax
from occjax import Community, InputError, OccjaxWarning


def test_a_rare_species_spoils_nothing(birds, formulas, fitted):
    once = 0 * birds.y
    once[0, 0] = 1
    community = Community({"never": 0 * birds.y, "usual": birds.y, "once": once}, birds)
    with pytest.warns(OccjaxWarning, match="2 of 3 species did not converge.*never, once"):
        fits = occjax.fit_many(community, **formulas)
    assert fits.status["never"] == "unidentified" and fits.coef.loc["never"].isna().all()
    assert_allclose(fits.coef.loc["usual"], fitted.coef, rtol=1e-6)
    assert fits.table.loc["usual", "se(p:wind)"] == pytest.approx(fitted.se["p:wind"], rel=1e-5)
    assert repr(fits).splitlines()[3].split() == ["never", "unidentified", *"-----"]
    with pytest.raises(InputError, match="Leave out the survey"):
        occjax.fit_many(community, birds)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "model"), [("seasons", "dynamic"), ("counts", "n_mixture")])
def test_any_family(kind, model):
    survey = occjax.example_survey(kind)
    other = np.where(np.arange(150)[:, None] < 40, np.nan, survey.values[::-1])
    community = Community({"one": survey.values, "other": other}, survey)
    fits = occjax.fit_many(community, model=model)
    for name in community:
        assert_allclose(fits.coef.loc[name], occjax.fit(community[name], model=model).coef, atol=1e-6)
