import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
from geotiffs import PLACE, read, write
from hypothesis import given, settings, strategies as st

import occjax
from occjax import InputError, OccjaxWarning, progress

SHAPE = (270, 300)  # four windows, three of them cut short


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def grid():
    random = np.random.default_rng(1)
    return {"elev": random.uniform(400, 1200, SHAPE), "forest": random.uniform(0.2, 0.8, SHAPE)}


@pytest.fixture
def layers(grid):
    return {name: write(f"{name}.tif", values) for name, values in grid.items()}


def cells(grid, **constants):
    return pd.DataFrame({name: values.ravel() for name, values in grid.items()}).assign(**constants)


def assert_equals_predict(path, expected):
    np.testing.assert_allclose(read(path), expected, rtol=2e-7)


def test_a_map_equals_predict_and_keeps_the_grid_and_the_gaps(fitted, grid):
    elev, forest = grid["elev"].round().astype("int16"), grid["forest"].copy()
    elev[:260, :260], forest[-1, -1], forest[-1, -2] = -9999, np.nan, np.inf
    layers = {"elev": write("elev.tif", elev, nodata=-9999), "forest": write("forest.tif", forest)}
    result = fitted.predict_raster("psi", layers, "psi.tif", level=0.8)
    table = cells({"elev": np.where(elev < 0, np.nan, elev), "forest": np.where(forest > 1, np.nan, forest)})
    assert_equals_predict("psi.tif", fitted.predict("psi", table, level=0.8))
    assert (result.cells, result.outside) == (270 * 300 - 260**2 - 2, 0)
    with rasterio.open(result.path) as file:
        assert (file.crs, file.transform, file.shape) == ("EPSG:2056", PLACE, SHAPE)
        assert file.descriptions == ("estimate", "se", "lower", "upper") and np.isnan(file.nodata)


@settings(max_examples=8)
@given(st.integers(1, 520), st.integers(1, 520))
def test_windows_cover_any_grid(fitted, tmp_path_factory, height, width):
    folder, elev = tmp_path_factory.mktemp("grid"), np.linspace(400, 1200, height * width)
    layers = {"elev": write(folder / "elev.tif", elev.reshape(height, width)), "forest": 0.5}
    path = fitted.predict_raster("psi", layers, folder / "psi.tif").path
    assert_equals_predict(path, fitted.predict("psi", {"elev": elev, "forest": 0.5}))


def test_named_bands_and_constants(fitted, grid):
    write("all.tif", grid["forest"], 0 * grid["elev"], grid["elev"], names=("forest", "other", "elev"))
    fitted.predict_raster("psi", "all.tif", "psi.tif")
    assert_equals_predict("psi.tif", fitted.predict("psi", cells(grid)))
    expected = fitted.predict("psi", cells(grid, forest=0.3))
    fitted.predict_raster("psi", "all.tif", "psi.tif", at={"forest": 0.3})
    assert_equals_predict("psi.tif", expected)
    fitted.predict_raster("psi", {"elev": "all.tif", "forest": 0.3}, "psi.tif")
    assert_equals_predict("psi.tif", expected)


def test_a_band_s_scale_and_offset_are_applied(fitted):
    with rasterio.open(write("forest.tif", np.array([[10, 40]], "uint8")), "r+") as file:
        file.scales, file.offsets = [0.01], [0.2]
    fitted.predict_raster("psi", {"forest": "forest.tif", "elev": 800}, "psi.tif")
    assert_equals_predict("psi.tif", fitted.predict("psi", {"forest": [0.3, 0.6], "elev": 800}))


def test_codes_become_levels(birds):
    fit, levels = occjax.fit(birds, psi="~ habitat"), list(birds.site_covariates["habitat"].cat.categories)
    layers = {"habitat": write("habitat.tif", np.array([[30, 10, 20, 99, 0]], "uint8"), nodata=0)}
    key = {10: levels[2], 20: levels[0], 30: levels[1]}
    with pytest.raises(InputError, match="which code stands for which level"):
        fit.predict_raster("psi", layers, "psi.tif")
    with pytest.raises(InputError, match="the code 99, which stands for no level"):
        fit.predict_raster("psi", layers, "psi.tif", codes={"habitat": key})
    with pytest.raises(InputError, match="has not seen: 'lake'"):
        fit.predict_raster("psi", layers, "psi.tif", codes={"habitat": key | {99: "lake"}})
    assert fit.predict_raster("psi", layers, "psi.tif", codes={"habitat": key | {99: None}}).cells == 3
    named = [levels[1], levels[2], levels[0], None, None]
    assert_equals_predict("psi.tif", fit.predict("psi", {"habitat": named}))


def test_levels_that_are_numbers_need_no_codes(birds):
    zones = 1.0 + birds.site_covariates["habitat"].cat.codes.to_numpy()
    fit = occjax.fit(occjax.Survey(birds.y, {"zone": zones}), psi="~ C(zone)")
    fit.predict_raster("psi", {"zone": write("zone.tif", np.array([[3, 1, 2]], "uint8"))}, "psi.tif")
    assert_equals_predict("psi.tif", fit.predict("psi", {"zone": [3, 1, 2]}))


def test_it_says_how_much_is_extrapolated(fitted, birds):
    top = birds.site_covariates["forest"].max()
    layers = {
        "elev": write("elev.tif", np.array([[800, 9000, 9000, 800, 800, np.nan]], "float32")),
        "forest": write("forest.tif", np.array([[0.5, 0.5, 2, -1, top, 5]], "float32")),
    }
    with pytest.warns(
        OccjaxWarning, match="extrapolates in 60.0% of its cells: 'elev' runs from 800 to 9000"
    ):
        result = fitted.predict_raster("psi", layers, "psi.tif")
    assert result.outside == 0.6 and result.ranges["outside"].to_dict() == {"elev": 0.4, "forest": 0.4}


def test_a_warning_of_predict_comes_once(birds, grid):
    fit = occjax.fit(birds, psi="~ log(elev)")
    with pytest.warns(OccjaxWarning) as caught:
        fit.predict_raster("psi", {"elev": write("elev.tif", -grid["elev"])}, "psi.tif")
    assert len(caught) == 1 and "no estimate in 81,000 cells" in str(caught[0].message)
    assert str(caught[0].message).count("new rows") == 1


def test_a_model_average(birds, grid, layers):
    selection = occjax.select(birds, psi=["elev", "forest"], p=["wind"], strategy="exhaustive")
    selection.predict_raster("psi", layers, "psi.tif")
    assert_equals_predict("psi.tif", selection.predict("psi", cells(grid)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options", "parameters"),
    [
        ("counts", {"model": "n_mixture", "lam": "~ elev"}, ["lam", "psi"]),
        ("birds", {"model": "royle_nichols", "lam": "~ elev"}, ["lam", "psi"]),
        (
            "seasons",
            {"model": "dynamic", "psi": "~ elev", "gamma": "~ elev"},
            ["psi", "gamma", "equilibrium"],
        ),
    ],
)
def test_other_families(grid, layers, kind, options, parameters):
    fit = occjax.fit(occjax.example_survey(kind), **options)
    for parameter in parameters:
        fit.predict_raster(parameter, {"elev": layers["elev"]}, "map.tif")
        assert_equals_predict("map.tif", fit.predict(parameter, cells(grid)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"crs": "EPSG:4326"}, "reference systems are EPSG:2056 and EPSG:4326"),
        ({"transform": rasterio.Affine(100, 0, 2_600_050, *PLACE[3:6])}, "corners are up to 0.5 cells apart"),
        ({"transform": rasterio.Affine(100.01, *PLACE[1:6])}, "corners are up to 0.03 cells apart"),
    ],
)
def test_grids_must_line_up(fitted, grid, layers, options, cause):
    write("forest.tif", grid["forest"], **options)
    with pytest.raises(InputError, match=f"do not line up: their {cause}"):
        fitted.predict_raster("psi", layers, "psi.tif")


@pytest.mark.parametrize(
    ("forest", "message"),
    [
        ("small.tif", "sizes are 270 × 300 and 2 × 2 cells"),
        ("absent.tif", "There is no file 'absent.tif'"),
        ("text.tif", "cannot be read as a GeoTIFF"),
        ("cut.tif", "damaged or cut short"),
        ("two.tif", "no bands named 'forest'; its bands have no names"),
        ("empty.tif", "No cell has data"),
        ("psi.tif", "would overwrite a layer"),
        (np.ones(3), "a GeoTIFF's path or one value"),
    ],
)
def test_a_refusal_leaves_the_earlier_map(fitted, grid, layers, tmp_path, forest, message):
    write("small.tif", np.ones((2, 2)))
    write("two.tif", *grid.values())
    write("empty.tif", np.full(SHAPE, np.nan))
    (tmp_path / "text.tif").write_text("no picture")
    (tmp_path / "cut.tif").write_bytes((tmp_path / "forest.tif").read_bytes()[:-20_000])
    earlier, files = write(tmp_path / "psi.tif", grid["forest"]).read_bytes(), set(tmp_path.iterdir())
    with pytest.raises(InputError, match=message):
        fitted.predict_raster("psi", layers | {"forest": forest}, "psi.tif")
    assert (tmp_path / "psi.tif").read_bytes() == earlier and set(tmp_path.iterdir()) == files


def test_covariates_that_are_lacking_or_unknown(fitted, layers):
    with pytest.raises(InputError, match="The map lacks 'forest'"):
        fitted.predict_raster("psi", {"elev": layers["elev"]}, "psi.tif")
    with pytest.raises(InputError, match="Did you mean 'elev'"):
        fitted.predict_raster("psi", {"elevation": layers["elev"]}, "psi.tif")
    with pytest.raises(InputError, match="takes its grid from a layer"):
        fitted.predict_raster("psi", {"elev": 500, "forest": 0.5}, "psi.tif")


def test_without_rasterio(fitted, layers, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r'pip install "\.\[maps\]"'):
        fitted.predict_raster("psi", layers, "psi.tif")


def test_a_long_run_shows_a_bar(fitted, layers, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", -1)
    fitted.predict_raster("psi", layers, "psi.tif")
    assert "81,000 of 81,000 cells" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
@pytest.mark.parametrize("short_by", [10, 3_000, 200_000])
def test_a_full_disk_leaves_no_map(layers, tmp_path, short_by):
    script = f"""
import os, resource, signal
from occjax.readers import rasters

def copy(path):
    with rasters.opener() as opened, rasters.writer(path, opened("elev.tif"), ["a"], {{}}) as write:
        for window in rasters.windows(opened("elev.tif")):
            write(rasters.Layer(opened("elev.tif"), 1).read(window), window)

copy("whole.tif")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("whole.tif") - {short_by},) * 2)
copy("psi.tif")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: Cannot write psi.tif" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"elev.tif", "forest.tif", "whole.tif"}


def test_the_plot_shows_the_cells_in_their_places(fitted, layers):
    result = fitted.predict_raster("psi", layers, "psi.tif")
    ax = occjax.plots.raster(result, "se")
    np.testing.assert_array_equal(ax.images[0].get_array().ravel(), read("psi.tif")[:, 1])
    assert (ax.get_xlim(), ax.get_ylim()) == ((2_600_000, 2_630_000), (1_173_000, 1_200_000))
    corner = (ax.images[0].get_transform() - ax.transData).transform((0, 0))
    np.testing.assert_allclose(corner, (2_600_000, 1_200_000))
    assert ax.get_title() == "Occupancy ψ: standard error"


@pytest.mark.slow
def test_groups_come_from_a_layer_or_a_constant(grouped):
    x, key = np.array([[-1.0, 0, 1]]), {1: "t01", 7: "t07"}
    layers = {"x": write("x.tif", x), "transect": write("transect.tif", np.array([[7, 1, 7]], "uint8"))}
    named = grouped.predict("psi", {"x": x[0], "transect": ["t07", "t01", "t07"]})
    with pytest.raises(InputError, match="which code stands for which level"):
        grouped.predict_raster("psi", layers, "psi.tif")
    write("all.tif", x, np.array([[7.0, 1, 7]]), names=("x", "transect"))
    for covariates in (layers, "all.tif"):
        grouped.predict_raster("psi", covariates, "psi.tif", codes={"transect": key})
        assert_equals_predict("psi.tif", named)
    grouped.predict_raster("psi", layers | {"transect": "t07"}, "psi.tif")
    assert_equals_predict("psi.tif", grouped.predict("psi", {"x": x[0], "transect": "t07"}))
    for groups in ("known", "average"):
        grouped.predict_raster("psi", {"x": "x.tif"}, "psi.tif", groups=groups)
        assert_equals_predict("psi.tif", grouped.predict("psi", {"x": x[0]}, groups=groups))


@pytest.mark.slow
def test_a_smooth(smoothed, grid):
    smoothed.predict_raster("psi", {"elev": write("elev.tif", grid["elev"] - 300), "x": 0}, "psi.tif")
    assert_equals_predict("psi.tif", smoothed.predict("psi", {"elev": grid["elev"].ravel() - 300, "x": 0}))
