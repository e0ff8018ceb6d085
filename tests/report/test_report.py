import json
import os
import pickle
import re
import shutil
import subprocess
import warnings
from html import unescape
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from geotiffs import read, write
from hypothesis import given, strategies as st

import occjax
from occjax import InputError, OccjaxWarning
from occjax.report.methods import sources_of
from occjax.report.page import Caution, Code, Section, as_page, as_section
from occjax.report.summary import without_repeats
from occjax.summaries import printable

TAGS = set(
    "html head meta title style body h1 h2 nav a section p div pre figure img figcaption table thead tbody "
    "tr th td".split()
)
MARKUP = "<b id=injected>\"'&amp;$x^{$</b>"
LONG = "a_name_without_any_break_" * 6


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.text, self.tags, self.attributes = "", [], []
        self.feed(markup)
        self.headings = re.findall("<h2>(.*?)</h2>", markup)
        self.code = unescape("".join(re.findall("<pre>(.*?)</pre>", markup, re.DOTALL)))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(tmp_path, monkeypatch):
    def report(result, *checks, **options):
        result.write_report("report.html", *checks, **options)
        page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert set(page.tags) <= TAGS and "cannot be drawn" not in page.text
        assert all(
            value.startswith(("#", "data:")) for name, value in page.attributes if name in ("href", "src")
        )
        return page

    monkeypatch.chdir(tmp_path)
    return report


def repeated(page, name):
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OccjaxWarning)
        exec(page.code, names)
    return names[name]


def test_a_fit_with_every_kind_of_check(report, fitted):
    layers = {"elev": write("elev.tif", np.array([[500.0, 9000.0]])), "forest": 0.5}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OccjaxWarning)  # the report must not depend on the user's filters
        checks = [
            occjax.goodness_of_fit(fitted, replicates=20),
            occjax.bootstrap(fitted, replicates=20, seed=2),
            occjax.cross_validate(fitted, folds=3, seed=3),
            fitted.quantile_residuals(seed=4),
            fitted.predict_raster("psi", layers, "psi.tif"),
            fitted.coefficients.rename_axis(columns="Mine"),
        ]
    page = report(fitted, checks)
    assert ", ".join(page.headings) == (
        "The answer, Warnings, Goodness of fit, Bootstrap, Cross-validation, Residuals, Effects, The model, "
        "Estimates, Map, Mine, The data, To repeat this, Methods for a paper"
    )
    for text in (
        "These data are simulated.",
        "Occupancy ψ depends on elev and forest: logit(psi) ~ elev + forest",
        f"{fitted.coef['psi:forest']:.4f}",
        "The map extrapolates in 50.0% of its cells",
        f"held-out log-likelihood {checks[2].loglik:.2f}",
        f"Seed: {checks[0].seed}, 2, 3, 4.",
        f"numpy {np.__version__}",
        "Occupancy ψ averages 0.58 (95% interval 0.50 to 0.65). The species was recorded at 79 of the 150",
        "We fitted the occupancy model (MacKenzie et al. 2002) to 586 visits (150 sites)",
        "that there are no false detections",
        f"against 20 simulated surveys (p = {checks[0].p_value:.2g}",
    ):
        assert text in page.text
    assert f"occjax.goodness_of_fit(fit, replicates=20, seed={checks[0].seed})\n" in page.code
    assert "fit.quantile_residuals(seed=4)" in page.code
    pd.testing.assert_series_equal(repeated(page, "fit").coef, fitted.coef)


def test_warnings_of_reading_and_fitting_appear_once_and_survive_pickling(report, birds, tmp_path):
    table = pd.DataFrame(birds.y).add_prefix("y").assign(elev=birds.site_covariates["elev"].to_numpy())
    table.loc[3, "elev"] = np.nan
    table.to_csv("gaps.csv", index=False)
    with pytest.warns(OccjaxWarning, match="Dropped 1 site"):
        fit = occjax.fit(occjax.read_survey("gaps.csv"), psi="~ elev", prior=2.5)
    page = report(fit)
    assert page.text.count("Dropped 1 site") == 1 and "Read 150 sites and 4 visits" in page.text
    assert page.text.index("comes with 1 warning") < page.text.index("Occupancy ψ averages")
    assert "normal prior with an SD of 2.5" in page.text.rpartition("Methods for a paper")[2]
    assert "fit = occjax.fit(occjax.read_survey('gaps.csv'), psi='~ elev', prior=2.5)" in page.code

    page = report(pickle.loads(pickle.dumps(fit)))
    assert page.text.count("Dropped 1 site") == 1
    page.code = page.code.replace("(survey", "(occjax.read_survey('gaps.csv')")
    pd.testing.assert_series_equal(repeated(page, "fit").coef, fit.coef)


def test_a_selection(report, birds):
    selection = occjax.select(
        birds, psi=["elev", "forest"], p=["wind"], strategy="exhaustive", criterion="bic"
    )
    page = report(selection, title="Which model?")
    assert {"The ranking", "The best model", "Effects"} <= set(page.headings) and "Which model?" in page.text
    assert "By BIC, the best of 8 models is psi ~ elev + forest; p ~ wind." in page.text
    pd.testing.assert_frame_equal(repeated(page, "selection").table, selection.table)


def test_a_study(report):
    with pytest.warns(OccjaxWarning, match="did not converge") as caught:
        study = occjax.run_study(
            occjax.Scenario.grid(sites=20, visits=[2, 3], psi=0.6, p=0.3), replicates=200
        )
    page = report(study)
    assert str(caught[0].message) in page.text and page.tags.count("img") == 6
    pd.testing.assert_frame_equal(repeated(page, "study").summary(), study.summary())


def test_counts_and_a_fit_without_estimates(report, frog):
    assert "0.5568" in report(occjax.fit(frog)).text
    with pytest.warns(OccjaxWarning) as caught:
        fit = occjax.fit(np.zeros((5, 3)))
    assert str(caught[0].message) in report(fit).text


@pytest.mark.slow
def test_a_dynamic_fit_leads_with_its_trend(report):
    fit = occjax.fit(occjax.example_survey("seasons"), model="dynamic", psi="~ elev", p="~ date")
    page, trend = report(fit), fit.occupancy_by_season()
    for season in (2018, 2023):
        estimate, _, lower, upper = trend.loc[season]
        sentence = f"{estimate:.2f} (95% interval {lower:.2f} to {upper:.2f}) in season {season}"
        assert sentence in page.text.partition("Warnings")[0]
    assert f"a change of {trend['estimate'][2023] - trend['estimate'][2018]:.2f} (95%" in page.text
    assert "turnover" in page.text and page.text.count("every season") == 1
    assert "Occupancy ψ is that of the first season." in page.text


@pytest.mark.slow
def test_counts_lead_with_abundance(report):
    fit = occjax.fit(occjax.example_survey("counts"), model="n_mixture", lam="~ elev", p="~ date")
    lead = report(fit).text.partition("Warnings")[0]
    assert f"Abundance averages {fit.predict('lam')['estimate'].mean():.2f}" in lead
    assert f"together hold {fit.site_abundance()['estimate'].sum():.0f}" in lead


def test_only_a_constant_is_shown_once():
    index = pd.MultiIndex.from_product([["growth", "equilibrium"], [2018, 2019]])
    table = without_repeats(pd.DataFrame({"estimate": [0.9, 0.9001, 0.3, 0.3], "se": np.nan}, index))
    assert list(table.index) == [("growth", "2018"), ("growth", "2019"), ("equilibrium", "every season")]


def test_each_family_cites_its_source():
    assert sources_of(occjax.false_positives()) == [
        "Royle & Link 2006, Ecology 87: 835",
        "Miller et al. 2011, Ecology 92: 1422",
    ]
    assert sources_of(occjax.royle_nichols()) == ["Royle & Nichols 2003, Ecology 84: 777–790"]


def test_what_it_cannot_show_is_refused_and_nothing_is_written(fitted, tmp_path):
    with pytest.raises(InputError, match="cannot show a str"):
        fitted.write_report(tmp_path / "report.html", ["residuals"])
    assert not list(tmp_path.iterdir())


@given(st.text(st.sampled_from([*"<>&\"'/=!-;#a \n\x00\u202e"]), min_size=1).map(lambda text: f"({text})"))
def test_any_text_stays_text(text):
    table = pd.DataFrame({text: [text]}, pd.Index([text], name=text)).rename_axis(columns=text)
    markup = as_page(text, [as_section(Section(text, [text, Caution(text), table, Code(printable(text))]))])
    page = Page(markup.encode().decode())
    assert (
        set(page.tags) <= TAGS and " ".join(page.text.split()).count(" ".join(printable(text).split())) == 12
    )


MEASURE = """<!DOCTYPE html><iframe src="report.html" style="width: WIDTHpx; border: 0"></iframe>
<pre></pre><script>
onload = () => {
  const page = frames[0].document, images = [...page.images];
  document.querySelector("pre").textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    widths: images.map(image => image.naturalWidth && image.width),
    side_by_side: new Set(images.map(image => image.y)).size < images.length,
    injected: page.querySelectorAll("#injected, script").length,
    fetched: frames[0].performance.getEntriesByType("resource").length,
    text: page.body.innerText,
  });
};
</script>"""


@pytest.fixture(scope="module")
def awkward_report(birds, tmp_path_factory):
    """Of a file with markup and long words for its names, IDs and levels."""
    folder, sites = tmp_path_factory.mktemp("report"), birds.site_covariates.reset_index(drop=True)
    columns = {
        "site": [f"{MARKUP}{number}" for number in range(150)],
        MARKUP: sites["habitat"].cat.rename_categories([MARKUP, "</table><script>1</script>", "森林"]),
        LONG: sites["elev"].mask(sites.index == 3),
    }
    pd.DataFrame(birds.y).add_prefix("y").assign(**columns).to_csv(folder / "survey.csv", index=False)
    with pytest.warns(OccjaxWarning, match="Dropped 1 site"):
        fit = occjax.fit(occjax.read_survey(folder / "survey.csv"), psi=f"~ `{MARKUP}` + {LONG}")
    fit.write_report(folder / "report.html", [fit.quantile_residuals(seed=1)], title=MARKUP)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser(awkward_report, tmp_path, width):
    if not (browser := os.environ.get("OCCJAX_CHROMIUM") or shutil.which("chromium")):
        pytest.skip("needs Chromium, on the PATH or named by OCCJAX_CHROMIUM")
    (harness := awkward_report / f"{width}.html").write_text(MEASURE.replace("WIDTH", str(width)))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    ).split()
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path}", harness.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(Page(shown).code)
    assert (seen["overflow"], seen["injected"], seen["fetched"]) == (0, 0, 0)
    assert len(seen["widths"]) >= 10 and min(seen["widths"]) > 300
    assert seen["side_by_side"] == (width > 1000)
    assert f"(site {MARKUP}3)" in seen["text"] and "</table><script>1</script>" in seen["text"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "parameter", "at"),
    [
        ({"model": "co_occurrence", "alone": "~ forest", "prior": 2.5}, "psi[fox]", {}),
        ({"psi": "~ forest + (1 | species)"}, "psi", {"species": "fox"}),
    ],
)
def test_a_community_with_its_checks_and_a_map(report, options, parameter, at):
    community = occjax.read_records(*occjax.example_records())[["fox", "hare", "polecat"]]
    fit = occjax.fit(community, p="~ effort", **options)
    residuals, scores = fit.quantile_residuals(seed=1), occjax.cross_validate(fit, folds=2, seed=1)
    assert len(residuals.occupancy) == 240 and residuals.tests.loc["uniform"].min() > 0.01
    assert residuals.occupancy["observed"].sum() == (community.values > 0).any(axis=2).sum()
    assert (np.ptp(scores.folds.to_numpy().reshape(-1, 80), axis=0) == 0).all()
    written = fit.predict_raster(
        parameter, {"forest": write("f.tif", np.array([[0.2, 0.8]]))}, "m.tif", at=at
    )
    np.testing.assert_allclose(read("m.tif"), fit.predict(parameter, {"forest": [0.2, 0.8], **at}), rtol=2e-7)
    page = report(fit, [residuals, scores, written])
    assert (
        "Community of 3 species at 80 sites, with 7 visits" in page.text
        and "Occasions last 7 days" in page.text
    )
