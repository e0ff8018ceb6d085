"""GeoTIFFs as other programs write them. All layers are invented."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from geotiffs import read, write
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC

from occjax import InputError
from occjax.readers import rasters

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

ELEV, FOREST = np.full((4, 5), 250, "uint8"), np.full((4, 5), 0.5)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mapped(fit, first, second):
    """The map from two layers, each with its own options."""
    layers = {"elev": write("elev.tif", ELEV, **first), "forest": write("forest.tif", FOREST, **second)}
    return fit.predict_raster("psi", layers, "psi.tif")


@pytest.mark.parametrize(
    ("last", "nodata", "cells"), [("roads", None, 20), ("roads", 9, 20), (None, None, 4)]
)
def test_the_fourth_byte_band_is_transparency_only_if_it_has_no_name(fitted, last, nodata, cells):
    fourth = 255 * np.eye(4, 5, dtype="uint8")
    write("all.tif", ELEV, ELEV, ELEV, fourth, names=("elev", "a", "b", last), nodata=nodata)
    assert fitted.predict_raster("psi", "all.tif", "psi.tif", at={"forest": 0.5}).cells == cells


def by_points(east):
    corners = [(0, 0), (0, 5), (4, 0)]
    points = [GroundControlPoint(row, col, east + 100 * col, 1.2e6 - 100 * row) for row, col in corners]
    return {"transform": None, "gcps": points}


def by_polynomials(east):
    one, along, up = np.eye(20)[:3].tolist()
    offsets = {"height_off": 0, "lat_off": 46, "long_off": east / 1e5, "line_off": 2, "samp_off": 2}
    scales = {name.replace("off", "scale"): 1 for name in offsets}
    terms = {"line_num_coeff": up, "line_den_coeff": one, "samp_num_coeff": along, "samp_den_coeff": one}
    return {"transform": None, "crs": None, "rpcs": RPC(**offsets, **scales, **terms)}


@pytest.mark.parametrize("placed", [by_points, by_polynomials])
def test_layers_without_a_regular_grid_must_be_placed_alike(fitted, placed):
    for other in (placed(2.8e6), {}, {"transform": None, "crs": None}):
        with pytest.raises(InputError, match="control points or RPCs differ"):
            mapped(fitted, placed(2.5e6), other)
    mapped(fitted, placed(2.5e6), placed(2.5e6))
    with rasterio.open("psi.tif") as result, rasterio.open("elev.tif") as layer:
        assert [point.x for point in result.gcps[0]] == [point.x for point in layer.gcps[0]]
        assert (result.gcps[1], result.rpcs) == (layer.gcps[1], layer.rpcs)


@pytest.mark.parametrize("code", [3035, 2193, 31467, 2056])
def test_one_reference_system_in_other_spellings(fitted, code):
    crs = CRS.from_epsg(code)
    for text in (crs.to_wkt(version="WKT1_ESRI"), crs.to_proj4()):
        assert mapped(fitted, {"crs": crs}, {"crs": text}).cells == 20


@pytest.mark.parametrize(
    "other",
    ["EPSG:4230", "+proj=longlat +ellps=bessel", "EPSG:32632", 'LOCAL_CS["plot",UNIT["metre",1]]', None],
)
def test_other_systems_and_datums_are_refused(fitted, other):
    place = {"transform": rasterio.Affine(0.001, 0, 8, 0, -0.001, 47)}
    with pytest.raises(InputError, match="reference systems"):
        mapped(fitted, place | {"crs": "EPSG:4326"}, place | {"crs": other})


def test_an_earlier_map_s_sidecars_go_with_it(fitted):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(mapped(fitted, {}, {}).path, "r+") as file,
    ):
        file.write_mask(np.eye(4, 5, dtype=bool))
    assert Path("psi.tif.msk").exists()
    for suffix in (".msk.ovr", ".OVR", ".aux.xml", ".vat.dbf", ".notes"):
        Path(f"psi.tif{suffix}").touch()
    with rasterio.open(mapped(fitted, {}, {}).path) as file:
        assert file.read_masks().all()
    assert sorted(map(str, Path().glob("psi*"))) == ["psi.tif", "psi.tif.notes"]


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="counts the bytes read, as Linux reports them")
@pytest.mark.parametrize(("interleave", "rows"), [("pixel", 1), ("band", 1), ("band", 100)])
def test_a_wide_striped_file_is_read_once(fitted, monkeypatch, interleave, rows):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    elev, forest = np.random.default_rng(1).uniform(0.3, 0.7, (2, 128, 3000)).astype("float32")
    storage = {"compress": "lzw", "interleave": interleave, "blockysize": rows}
    stack = Path(write("all.tif", 1000 * elev, forest, elev, names=("elev", "forest", "other"), **storage))
    fitted.predict_raster("psi", stack, "roomy.tif")
    monkeypatch.setattr(rasters, "_CACHE_BYTES", 2**20)  # so that this file is wide
    before = bytes_read()
    fitted.predict_raster("psi", stack, "psi.tif")
    assert bytes_read() - before < 2 * stack.stat().st_size
    np.testing.assert_array_equal(read("psi.tif"), read("roomy.tif"))
