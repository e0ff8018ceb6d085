import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning, read_records
from occjax.readers.tables import limits

NAN = np.nan
DEPLOYMENTS = """project_id,deployment_id,placename,start_date,end_date,camera_id
7,a1,ridge,2020-01-01 00:00:00,2020-01-03 00:00:00,5
7,a2,ridge,2020-01-03 00:00:00,2020-01-04 00:00:00,6
"""
HEADER = "project_id,deployment_id,is_blank,genus,species,common_name,timestamp\n"
FIRST = "7,a1,0,Puma,concolor,Puma,2020-01-01 03:00:00\n7,a1,1,,,Blank,2020-01-02 03:00:00\n"
SECOND = (
    "7,a1,0,No CV Result,No CV Result,No CV Result,2020-01-02 04:00:00\n7,a2,0,,,Bird,2020-01-03 14:00:00\n"
    "7,a2,0,Puma,concolor,Puma,2020-01-04 23:00:00\n"
)


def described(package, **observations):
    resources = [{"name": "deployments", "path": "deployments.csv"}, {"name": "observations", **observations}]
    return package | {"datapackage.json": json.dumps({"resources": resources})}


@pytest.mark.parametrize("form", ["folder", "zip"])
def test_camtrap_dp_follows_each_deployments_local_time(export, package, form):
    animals = read_records(export(package, form), occasion=1)
    assert animals.species == ("Lutra lutra", "Meles meles")
    assert animals.survey.site_ids.tolist() == ["pond", "d3"]
    assert_array_equal(animals.survey.visit_covariates["effort"], [[0.75, 1, 0.5, 0.75], [NAN, 1, 1, NAN]])
    assert_array_equal(animals.values, [[[1, 0, 0, 1], [NAN, 0, 1, NAN]], [[0] * 4, [NAN, 1, 0, NAN]]])


def test_a_package_may_keep_its_table_in_parts_packed_or_inline(export, package):
    clean = read_records(export(package) / "datapackage.json")
    header, *rows = package["observations.csv"].splitlines(keepends=True)
    parts = {"a/1.csv": header + rows[0].strip(), "2.csv.gz": gzip.compress("".join(rows[1:]).encode())}
    assert read_records(export(described(package, path=list(parts)) | parts, "zip")) == clean
    data = [dict(zip(header.strip().split(","), row.strip().split(","), strict=True)) for row in rows]
    assert read_records(export(described(package, data=data))) == clean


@pytest.mark.parametrize("form", ["folder", "zip"])
@pytest.mark.parametrize("path", ["../other.csv", "a\\..\\..\\other.csv", "{outside}", "file://{outside}"])
def test_a_path_never_leads_outside_the_package(export, package, tmp_path, form, path):
    (outside := tmp_path / "other.csv").write_text(package["observations.csv"])
    with pytest.raises(InputError, match="leads outside the package"):
        read_records(export(described(package, path=path.format(outside=outside)), form))


def test_a_link_out_of_the_folder_is_not_followed(export, package):
    folder = export(package)
    (folder / "observations.csv").symlink_to(
        (folder / "observations.csv").rename(folder.parent / "moved.csv")
    )
    with pytest.raises(InputError, match="link to outside"):
        read_records(folder)


def test_an_archive_is_held_to_the_size_limit(export, package, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 5_000)
    large = package["observations.csv"] * 20
    packed = described(package, path="o.gz") | {"o.gz": gzip.compress(large.encode())}
    for files in (package | {"observations.csv": large}, packed):
        with pytest.raises(InputError, match="bytes unpacked"):
            read_records(export(files, "zip"))


@pytest.mark.parametrize(
    "files",
    [
        {"images.csv": HEADER + FIRST + SECOND, "sequences.csv": HEADER},
        {"images_7_1.csv": HEADER + FIRST, "images_7_2.csv": HEADER + SECOND},
        {"sequences.csv": HEADER.replace("timestamp", "start_time") + FIRST + SECOND, "images_7.csv": "a\n1"},
    ],
)
def test_wildlife_insights_includes_the_last_day(export, files):
    path = export(files | {"deployments.csv": DEPLOYMENTS}, "zip")
    animals = read_records(path, occasion=1)
    assert animals.species == ("Puma concolor",)
    assert_array_equal(animals.values, [[[1, 0, 0, 1]]])
    assert_array_equal(animals.survey.visit_covariates["effort"], [[0.5, 1, 1, 0.5]])
    assert read_records(path, species="common_name").species == ("Bird", "Puma")


def test_an_exported_deployment_without_an_end_is_left_out_with_its_records(export):
    files = {
        "images.csv": HEADER + FIRST + SECOND,
        "deployments.csv": DEPLOYMENTS.replace("2020-01-04 00:00:00", ""),
    }
    with (
        pytest.warns(OccjaxWarning, match="Left out 1 record"),
        pytest.warns(OccjaxWarning, match="lacks a date"),
    ):
        assert read_records(export(files)).left_out["row"].tolist() == [6]


def test_parts_with_other_columns_are_refused(export):
    swapped = HEADER.replace("genus,species", "species,genus")
    files = {"images_1.csv": HEADER + FIRST, "images_2.csv": swapped + SECOND, "deployments.csv": DEPLOYMENTS}
    with pytest.raises(InputError, match="differ from the first"):
        read_records(export(files))


def test_what_is_no_export_is_named(export, package):
    twice = {f"{year}/{name}": text for year in (2020, 2021) for name, text in package.items()}
    lacking = {name: text for name, text in package.items() if name != "observations.csv"}
    for files, message in (
        (twice, "several exports"),
        ({"a.txt": ""}, "no datapackage"),
        (lacking, "no file"),
    ):
        with pytest.raises(InputError, match=message):
            read_records(export(files))
    with pytest.raises(InputError, match="one of deployments"):
        read_records(export(package) / "observations.csv")
