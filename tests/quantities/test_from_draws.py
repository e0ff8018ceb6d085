"""Quantities of a posterior, against the same quantities worked out from its draws by hand."""

import numpy as np
import pytest
from scipy.special import expit

import occjax
from occjax.errors import heard

pytestmark = pytest.mark.slow


def summary(draws):
    return np.column_stack([draws.mean(0), draws.std(0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])


def test_trajectories_and_states_over_seasons(tmp_path):
    blank = occjax.Survey(np.zeros((40, 9)), seasons=3)
    (y,) = occjax.Scenario.from_design(blank, [0, -0.5, -0.5, 0], model="dynamic").simulate(seed=1)
    posterior = occjax.sample(occjax.Survey(y, seasons=3), model="dynamic", seed=1)
    psi, gamma, epsilon, _ = expit(posterior.draws.to_numpy().T)
    course = [psi]
    for _ in range(4):
        course.append(course[-1] * (1 - epsilon) + (1 - course[-1]) * gamma)
    course = np.transpose(course)
    assert posterior.forecast(2).to_numpy() == pytest.approx(summary(course))
    assert posterior.dynamics().loc["growth"].to_numpy() == pytest.approx(
        summary(course[:, 1:3] / course[:, :2])
    )

    by_season = posterior.occupancy_by_season()["estimate"].to_numpy()
    assert posterior.occupancy_change()["estimate"].to_numpy() == pytest.approx(by_season[1:] - by_season[0])
    states = posterior.draw_states(seed=1)
    assert states.mean().to_numpy() == pytest.approx(posterior.site_occupancy().stack().to_numpy(), abs=0.035)
    shares = summary(states.to_numpy().reshape(-1, 40, 3).mean(axis=1))
    smoothed = posterior.occupancy_by_season(smoothed=True).to_numpy()
    assert smoothed[:, [0, 2, 3]] == pytest.approx(shares[:, [0, 2, 3]], abs=0.03)

    checks = [occjax.goodness_of_fit(posterior, replicates=50, seed=1), posterior.quantile_residuals(seed=1)]
    assert checks[0].p_value > 0.05
    posterior.write_report(tmp_path / "report.html", [*checks, posterior.loo()])
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Priors and draws", "pass every diagnostic", "occjax.sample("))
    methods = page.rpartition("Methods for a paper")[2]
    assert "normal prior with an SD of 2.5" in methods and "by a posterior predictive" in methods
    assert "<th>rhat</th>" in posterior._repr_html_()


def test_a_community_with_a_smooth(tmp_path):
    random = np.random.default_rng(1)
    x = np.linspace(-2, 2, 24)
    present = random.logistic(size=(5, 24, 1)) < (2 - x**2)[:, None] + np.arange(-2, 3)[:, None, None]
    ys = 1.0 * (present & (random.random((5, 24, 3)) < 0.5))
    community = occjax.Community(dict(zip("ABCDE", ys, strict=True)), occjax.Survey(ys[0], {"x": x}))
    with heard(silenced=True):
        posterior = occjax.sample(community, psi="~ s(x, k=5) + (1 | species)", seed=1, progress=False)
        assert posterior.status == "converged" and list(posterior.loo().sites.index) == list(range(1, 25))
    curve = posterior.smooth_curve("psi:s(x, k=5)")["estimate"].to_numpy()
    assert curve[100] > max(curve[0], curve[-1]) + 1 and 1.5 < posterior.smooths["edf"].item() < 4
    counts = posterior.draw_states(seed=1).to_numpy().reshape(-1, 5, 24).sum(axis=1)
    assert posterior.richness().to_numpy()[:, :2] == pytest.approx(summary(counts)[:, :2], abs=0.12)
    theta = posterior.predict("theta")["estimate"].iloc[0]
    assert theta == pytest.approx(np.mean(1 - expit(-posterior.draws["p:Intercept"]) ** 3))
    posterior.write_report(tmp_path / "report.html")
    assert "of the 5 species" in (tmp_path / "report.html").read_text()
