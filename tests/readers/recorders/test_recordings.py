"""Invented results in each of BirdNET's layouts, against histories worked out with plain loops."""

import datetime
import io
import pickle
import shutil
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning, read_community, read_recordings, write_csv

NAN = np.nan
OWL, WREN = "Strix aluco", "Troglodytes troglodytes"
LABELS = {OWL: ("Tawny Owl", "tawowl1"), WREN: ("Eurasian Wren", "winwre4"), "Engine": ("Engine", "engine")}
CSV = "Start (s),End (s),Scientific name,Common name,Confidence,File\n"
RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)\t"
LAYOUTS = {
    "csv": ("results.csv", CSV, "{at},{to},{name},{common},{score},{path}\n"),
    "early csv": ("results.csv", CSV.replace(",File", ""), "{at},{to},{name},{common},{score}\n"),
    "raven": (
        "selection.table.txt",
        RAVEN + "Common Name\tSpecies Code\tConfidence\tBegin Path\tFile Offset (s)\n",
        "1\tSpectrogram 1\t1\t999999\t999999\t0\t15000\t{common}\t{code}\t{score}\t{path}\t{at}\n",
    ),
    "early raven": (
        "selection.table.txt",
        RAVEN + "Species Code\tCommon Name\tConfidence\n",
        "1\tSpectrogram 1\t1\t{at}\t{to}\t0\t15000\t{code}\t{common}\t{score}\n",
    ),
    "r": (
        "results.r.csv",
        "filepath,start,end,scientific_name,common_name,confidence,lat,min_conf,model",
        "\n{path},{at},{to},{name},{common},{score},-1,0.1,m.tflite",
    ),
    "kaleidoscope": (
        "results.kaleidoscope.csv",
        "INDIR,FOLDER,IN FILE,OFFSET,DURATION,scientific_name,common_name,confidence,lat\n",
        "{p.parent.parent},{p.parent.name},{p.name},{at},3.0,{name},{common},{score},-1\n",
    ),
    "late kaleidoscope": (
        "results.kaleidoscope.csv",
        "OFFSET,confidence,INDIR,FOLDER,IN FILE,DURATION,TOP1MATCH\n",
        "{at},{score},{p.parent.parent},{p.parent.name},{p.name},3.0,{common}\n",
    ),
    "audacity": ("results.txt", "", "{at}\t{to}\t{name}, {common}\t{score}\n"),
    "late audacity": ("results.txt", "", "{at}\t{to}\t{name}_{common}\t{score}\n"),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("labels.txt").write_text("".join(f"{name}_{common}\n" for name, (common, _) in LABELS.items()))


def invented(seed=0):
    """The clips of each recording. Some recordings are missing, some are silent, and some cross midnight."""
    rng, recordings = np.random.default_rng(seed), {}
    for site, day, hour in np.ndindex(3, 4, 2):
        if day in (0, 3) or rng.random() < 0.5:
            began = datetime.datetime(2023, 5, 1 + day, 23 if hour and day < 3 else 5 + hour, 50)
            recordings["ABC"[site], began] = [
                (3.0 * rng.integers(400), rng.choice([*LABELS]), round(rng.uniform(0.1, 1), 4))
                for _ in range(rng.integers(4))
            ]
    return recordings


def expected(recordings):
    """The highest scores and the numbers of recordings."""
    effort, best = np.zeros((3, 4)), np.zeros((3, 3, 4))
    for (site, began), clips in recordings.items():
        effort["ABC".index(site), began.day - 1] += 1
        for at, name, score in clips:
            cell = [*LABELS].index(name), "ABC".index(site), (began + datetime.timedelta(0, at)).day - 1
            best[cell] = max(best[cell], score)
    effort[effort == 0] = NAN
    return best[:2] + 0 * effort, effort


def write(recordings, layout="csv", combined=False, above="D:\\Birds, 2023"):
    """Write the results, and give the recordings' paths."""
    suffix, header, row = LAYOUTS[layout]
    texts = {}
    for (site, began), clips in recordings.items():
        path = f"{above}\\{site}\\{began:%Y%m%d_%H%M%S}.WAV"
        p = PurePosixPath(path.replace("\\", "/"))
        fields = ({"at": at, "to": at + 3, "name": name, "score": score} for at, name, score in clips)
        names = ("common", "code")
        rows = (
            row.format(path=path, p=p, **f, **dict(zip(names, LABELS[f["name"]], strict=True)))
            for f in fields
        )
        texts[p] = "".join(rows)
    files = {f"{p.parent.name}/{p.stem}.BirdNET.{suffix}": text for p, text in texts.items()}
    for name, text in ({"all.txt": "".join(texts.values())} if combined else files).items():
        Path("results", name).parent.mkdir(parents=True, exist_ok=True)
        Path("results", name).write_text(header + text)
    return [*texts]


def results(*rows):
    """A table from rows of path, seconds, species and score."""
    return pd.DataFrame(rows, columns=["File", "Start (s)", "Scientific name", "Confidence"])


def table(text):
    return pd.read_csv(io.StringIO(text))


def effort(birds):
    return birds.survey.visit_covariates["effort"]


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("combined", [False, True])
@pytest.mark.parametrize(("seed", "layout"), [*enumerate(LAYOUTS)])
def test_every_layout(seed, layout, combined):
    if combined and ("early" in layout or "audacity" in layout):
        combined, layout = False, "csv"
        write(invented(seed), "audacity")  # two layouts of one run count once
    paths, (best, files) = write(invented(seed), layout, combined), expected(invented(seed))
    source = shutil.make_archive("results", "zip", "results") if seed % 2 else "results"
    birds = read_recordings(source, paths, confidence=None, floor=0.1, labels="labels.txt")
    assert birds.species == (OWL, WREN) and birds[OWL].floor == 0.1
    assert birds.survey.site_ids.tolist() == ["A", "B", "C"]
    assert_array_equal(birds.values, best)
    assert_array_equal(effort(birds), files)
    if not combined:
        with pytest.warns(OccjaxWarning, match="No effort was given"):
            assumed = read_recordings(source, confidence=0.5, labels="labels.txt")
        assert_array_equal(assumed.values, (best >= 0.5) + 0 * best)
        assert_array_equal(effort(assumed), files)


@pytest.mark.filterwarnings("ignore:Left out")
def test_every_source_of_recordings_and_results():
    paths = write(invented(), combined=True, above="audio")
    birds = read_recordings("results/all.txt", paths)
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    Path("list.txt").write_text("".join(f"{path}\n" for path in paths))
    for names in ("audio", "list.txt", pd.DataFrame({"file": [*map(str, paths)], "bytes": 1})):
        assert read_recordings("results", names) == birds
    (frame := pd.read_csv("results/all.txt")).to_parquet("all.parquet")
    frame.to_csv("all.csv.gz", sep=";", decimal=",", index=False)
    frame.to_csv("wide.txt", sep="\t", encoding="utf-16", index=False)
    for source in (frame, "all.parquet", "all.csv.gz", "wide.txt"):
        assert read_recordings(source, paths) == birds


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("A/20230502_003000.WAV", {}),
        ("x/A/Data/SMM03873_20230502_003000.wav", {}),
        ("x/A_20230601/SMM03873_20230502_003000.wav", {}),
        ("A_0+1_20230502_003000.wav", {}),
        ("A/S1_2023-05-02/S1_20230502_003000_-0400.wav", {}),
        ("A_2023-05-02_T00-30-00.wav", {}),
        ("A/64505988.WAV", {}),
        ("A/S1_20230501_203000_-0400.wav", {"timezone": "Europe/London"}),
        ("A/20230501_223000.WAV", {"timezone": "Europe/Berlin", "clock": "UTC"}),
        ("A/20230502_003000.WAV", {"timezone": "America/Lima", "clock": "America/Lima"}),
        ("siteA-02.05.23-0030.wav", {"site": r"site(\w)", "time": "%d.%m.%y-%H%M"}),
    ],
)
def test_times_and_sites_in_names(path, options):
    rows = results((path, 0, OWL, 0.9), (path, 84_599 - 3600 * ("London" in str(options)), WREN, 0.9))
    days = table("site,date,files\nA,2023-05-01,1\nA,2023-05-02,1\nA,2023-05-03,1")
    assert_array_equal(read_recordings(rows, days, **options).values, [[[0, 1, 0]]] * 2)
    assert read_recordings(rows, [path], **options).survey.site_ids.tolist() in (["A"], ["SMM03873"], ["S1"])


def test_an_audiomoth_is_taken_to_keep_utc_with_a_warning():
    rows, out = (
        results(("A/20230502_020000.WAV", 0, OWL, 0.9)),
        table("site,start,end\nA,2023-05-01,2023-05-02"),
    )
    with pytest.warns(OccjaxWarning, match="read as UTC"):
        assert_array_equal(read_recordings(rows, out, timezone="America/Lima").values, [[[1, 0]]])


def test_a_day_with_no_recording_is_a_missed_visit():
    days = table(
        "site,date,n_files,minutes,elev\nA,2023-03-25,2,20,5\nA,2023-03-26,3,30,5\nA,2023-03-27,0,0,5\n"
        "B,2023-03-25,1,7.5,9\nB,2023-03-28,1,10,9"
    )
    rows = results(("A_20230326_050000.wav", 0, OWL, 0.8), ("B_20230328_050000.wav", 0, OWL, 0.79))
    birds = read_recordings(rows, days, timezone="Europe/Berlin")  # the clocks change on the 26th
    assert_array_equal(birds.values, [[[0, 1, NAN, NAN], [0, NAN, NAN, 0]]])
    assert_array_equal(effort(birds), [[20, 30, NAN, NAN], [7.5, NAN, NAN, 10]])
    assert birds.survey.site_covariates.to_dict("list") == {"elev": [5, 9]}
    assert_array_equal(
        effort(read_recordings(rows, days.drop(columns="minutes"), occasion=2)), [[5, NAN], [1, 1]]
    )
    with pytest.warns(OccjaxWarning, match="some have 0 in taped"):
        read_recordings(rows, days[["site", "date"]].assign(taped=days["n_files"]))
    assert "nothing from B" in " ".join(read_recordings(rows[:1], days).notes)
    with pytest.warns(OccjaxWarning, match="Left out 2 records"):
        lost = read_recordings(
            pd.concat(
                [rows, rows[:1].replace("26", "27", regex=True), rows[:1].replace("A_", "Z_", regex=True)]
            ),
            days,
        ).left_out
    assert lost[["site", "time"]].to_numpy().tolist() == [
        ["A", "2023-03-27T05:00:00"],
        ["Z", "2023-03-26T05:00:00"],
    ]


def test_a_recorder_that_was_moved():
    out = table(
        "site,serial,start,end\nA,S1,2023-05-01 00:00,2023-05-03 06:00\n"
        "B,S1,2023-05-03 12:00,2023-05-05 00:00"
    )
    rows = results(("S1_20230502_050000.wav", 0, OWL, 0.9), ("S1_20230504_050000.wav", 0, OWL, 0.9))
    birds = read_recordings(rows, out)
    assert_array_equal(birds.values, [[[0, 1, 0, NAN], [NAN, NAN, 0, 1]]])
    assert_array_equal(effort(birds), [[1, 1, 0.25, NAN], [NAN, NAN, 0.5, 1]])


def test_results_that_stop_early_are_warned_of_unless_silence_is_usual():
    days = [(site, day) for site, last in [("A", 28), ("B", 20)] for day in range(1, last + 1)]
    rows = results(*[(f"{site}/202305{day:02}_050000.WAV", 0, OWL, 0.9) for site, day in days])
    out = table("site,start,end\nA,2023-05-01,2023-05-28\nB,2023-05-01,2023-05-28")
    with pytest.warns(OccjaxWarning, match=r"At B, .* last days of the effort \(up to 8\)"):
        read_recordings(rows, out)
    assert read_recordings(rows[::3], out)[OWL].visits_made == 56


def test_years_are_seasons():
    paths = [
        f"{year}/{site}/{year}050{day}_050000.WAV" for year in (2022, 2023) for site in "AB" for day in "12"
    ]
    rows = results(*[(path, 0, OWL, 0.9) for path in paths[::3]])
    spans = {year: (f"{year}-05-01", f"{year}-05-31") for year in (2022, 2023)}
    birds = read_recordings(rows, paths, season="year")
    assert_array_equal(birds.values, [[[1, 0, 0, 0], [0, 1, 1, 0]]])
    assert birds == read_recordings(rows, paths, seasons=spans) and birds.survey.season_lengths == (2, 2)


def test_folders_that_are_not_sites_are_warned_of():
    paths = [f"{site}/card1/20230501_050000.WAV" for site in "AB"]
    rows = results(*[(path, 0, OWL, 0.9) for path in paths])
    with pytest.warns(OccjaxWarning, match="both read as site 'card1'"):
        read_recordings(rows, paths)
    assert read_recordings(rows, paths, site="([^/]+)/card").survey.site_ids.tolist() == ["A", "B"]


DAYS = pd.DataFrame({"site": "A", "date": ["2023-05-01", "2023-05-02", "2023-05-03"], "files": 1})
ROWS = results(
    *[
        (f"A/2023050{day}_050000.WAV", at, name, score)
        for day, at, name, score in [
            (1, 0, OWL, 0.9), (1, 3, OWL, 0.4), (2, 0, OWL, 0.85), (2, 3, OWL, 0.3), (3, 0, OWL, 0.6),
            (3, 3, OWL, 0.2), (1, 0, WREN, 0.25), (2, 0, "Dog", 0.99), (3, 0, "nocall", 1),
        ]
    ]
)  # fmt: skip


def test_thresholds_for_each_species():
    assert read_recordings(ROWS, DAYS).species == (OWL,)
    birds = read_recordings(ROWS, DAYS, confidence={OWL: 0.9, WREN.lower(): 0.2})
    assert_array_equal(birds.values, [[[1, 0, 0]], [[1, 0, 0]]])
    with pytest.warns(OccjaxWarning, match="no Strix alucco"):
        assert read_recordings(ROWS, DAYS, confidence={"Strix alucco": 0.5, WREN: 0.2}).species == (WREN,)
    assert "Dog" in read_recordings(ROWS, DAYS, categorical="species").species


def test_the_floor_is_found_and_is_kept_in_a_file():
    assert read_recordings(ROWS, DAYS, confidence=None)[OWL].floor == 0.2
    Path("out").mkdir()
    ROWS.to_csv("out/BirdNET_CombinedTable.csv", index=False)
    Path("out/birdnet.analyze-params.csv").write_text("Parameter,Value\nMinimum confidence,0.15\n")
    write_csv(birds := read_recordings("out", DAYS, confidence=None), "scores.csv")
    assert birds[WREN].floor == 0.15 and read_community("scores.csv", continuous=True) == birds
    assert_array_equal(read_recordings("out", DAYS, confidence=None, floor=0.7).values, [[[0.9, 0.85, 0]]])
    with pytest.warns(OccjaxWarning, match="kept no score below 0.15"):
        read_recordings("out", DAYS, confidence=0.1)


def test_checked_clips_belong_to_their_species():
    checked = ROWS.assign(verified=["no", "yes", "no", None, None, "no", "no", None, None])
    birds = read_recordings(ROWS, DAYS, confidence=None, verified=checked)
    write_csv(birds, "scores.csv")
    for each in (birds, pickle.loads(pickle.dumps(birds)), read_community("scores.csv", continuous=True)):
        assert_array_equal(each[OWL].visit_covariates["verified"], [[1, 0, NAN]])
        assert_array_equal(each.stacked().visit_covariates["verified"], [[1, 0, NAN], [0, NAN, NAN]])
    assert_array_equal(read_recordings(ROWS, DAYS, confidence=0.5, verified=checked)[OWL].y, [[1, 0, 1]])
    with pytest.warns(OccjaxWarning, match="row 7 is not among the results"):
        read_recordings(ROWS.drop(5), DAYS, verified=checked)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "0,3,Strix aluco,Tawny O", r"x\.BirdNET\.results\.csv: Row 2 is cut short"),
        (CSV[:20], "No row names the columns"),
        ("", "empty"),
        (CSV + "0,3,Strix aluco,Owl,85,A/20230501_050000.WAV\n", "'85', which is not a confidence"),
        (CSV + "0,3,Strix aluco,Owl,nan,A/20230501_050000.WAV\n", "'nan', which is not a confidence"),
        (CSV + "0,3,Strix aluco,Owl,0.9,A/dawn.WAV\n", r"'A/dawn.WAV' has no date and time.*time="),
        (CSV + '0,3,Strix aluco,Owl,0.9,"A/20230501_050000.WAV\n' + "0,3,a,b,0.9,c\n", "quote opens"),
    ],
)
def test_faults_are_named(text, message):
    Path("x.BirdNET.results.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recordings("x.BirdNET.results.csv", DAYS)


def test_faults_in_part_are_warned_of():
    Path("cut.csv").write_text(ROWS[:2].to_csv(index=False).rstrip())
    with pytest.warns(OccjaxWarning, match="may be cut short"):
        read_recordings("cut.csv", DAYS)
    with pytest.warns(OccjaxWarning, match="19700101_000005.WAV' has no date|no time"):
        birds = read_recordings(pd.concat([ROWS, results(("A/19700101_000005.WAV", 0, OWL, 0.9))]), DAYS)
    assert birds.left_out["reason"].tolist() == ["no time"]
