import io
import json
import zipfile

import pytest


@pytest.fixture(scope="session")
def package():
    """The files of a small Camtrap DP package. Its deployments are two hours ahead of its observations."""
    resources = [{"name": name, "path": f"{name}.csv"} for name in ("deployments", "observations")]
    return {
        "datapackage.json": json.dumps({"resources": resources}),
        "deployments.csv": "deploymentID,locationID,deploymentStart,deploymentEnd,cameraID,habitat\n"
        "d1,pond,2021-06-01T06:00:00+02:00,2021-06-03T00:00:00+02:00,17,reed\n"
        "d2,pond,2021-06-03T12:00:00+02:00,2021-06-04T18:00:00+02:00,A4,reed\n"
        "d3,,2021-06-02T00:00:00-05:00,2021-06-04T00:00:00-05:00,18,wood\n",
        "observations.csv": "observationID,deploymentID,eventID,eventStart,observationLevel,observationType,"
        "scientificName\n"
        "1,d1,e1,2021-06-01T21:59:58Z,event,animal,Lutra lutra\n"
        "2,d1,e1,2021-06-01T22:00:03Z,media,animal,Lutra lutra\n"
        "3,d2,e2,2021-06-03T22:30:00Z,media,animal,Lutra lutra\n"
        "4,d3,e3,2021-06-03T03:00:00Z,event,animal,Meles meles\n"
        "5,d3,e4,2021-06-03T09:00:00Z,event,blank,\n"
        "6,d3,e5,2021-06-03T10:00:00Z,event,human,Homo sapiens\n"
        "7,d3,e6,2021-06-04T05:00:00Z,event,animal,Lutra lutra\n",
    }


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    """Save files as a folder or as a zip, and give its path."""

    def save(files, form="folder"):
        root = tmp_path_factory.mktemp("export")
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(f"study/{name}", content)
        if form == "zip":
            (root / "study.zip").write_bytes(packed.getvalue())
            return root / "study.zip"
        zipfile.ZipFile(packed).extractall(root)
        return root / "study"

    return save
