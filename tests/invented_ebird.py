"""Invented eBird checklists, each with the birds that were reported on it."""

import numpy as np

from occjax.readers.ebird import columns

WREN, TIT = "Troglodytes troglodytes", "Parus major"
USUAL = {
    "COUNTRY CODE": "GB",
    "STATE CODE": "GB-ENG",
    "COUNTY CODE": "GB-ENG-KEN",
    "BCR CODE": "",
    "LOCALITY": 'The "Big Wood, east',
    "LOCALITY ID": "L1",
    "LATITUDE": "51.2",
    "LONGITUDE": "0.5",
    "OBSERVATION DATE": "2020-05-01",
    "TIME OBSERVATIONS STARTED": "06:30:00",
    "OBSERVER ID": "obsr1",
    "SAMPLING EVENT IDENTIFIER": "",
    "PROTOCOL NAME": "Traveling",
    "DURATION MINUTES": "30",
    "EFFORT DISTANCE KM": "1.5",
    "NUMBER OBSERVERS": "1",
    "ALL SPECIES REPORTED": "1",
    "GROUP IDENTIFIER": "",
    "CHECKLIST COMMENTS": '5" of rain',
}
TAXON = ["CATEGORY", "COMMON NAME", "SCIENTIFIC NAME", "SUBSPECIES SCIENTIFIC NAME", "OBSERVATION COUNT"]


def wren(count=1, subspecies=""):
    return ["issf" if subspecies else "species", "Eurasian Wren", WREN, subspecies, str(count)]


def tit(count=1):
    return ["species", "Great Tit", TIT, "", str(count)]


def checklist(number, date, *birds, **cells):
    cells |= {"checklist": f"S{number}", "date": date}
    return USUAL | {columns.HEADERS[role]: str(cell) for role, cell in cells.items()}, birds


def lines(rows):
    return "".join("\t".join(row) + "\t\n" for row in rows)


SPUH, HYBRID = ["spuh", "tit sp.", "Paridae sp.", "", "2"], ["hybrid", "", "Parus major x minor", "", "1"]
SMALL = [
    checklist(4, "2020-06-01", wren(2, "T. t. indigenus"), wren(3), SPUH, protocol="Stationary", distance=""),
    checklist(1, "2020-05-01", tit("X"), HYBRID, duration=400),
    checklist(2, "2020-05-02", wren(), complete=0),
    checklist(10, "2020-05-03", tit(4), wren(2), group="G1", observer="obsr2", observers=2),
    checklist(9, "2020-05-03", tit(3), group="G1", observers=2),
    checklist(5, "2022-05-01", time="18:15:00"),
    checklist(6, "2022-05-01", wren(), time="05:00:00"),
    checklist(7, "2022-05-01", ["species", "Rook", "Corvus frugilegus", "", "9"], locality="L2"),
]


def random_checklists(seed):
    random, found = np.random.default_rng(seed), []
    for number in random.permutation(400):
        place = random.integers(5)
        day = str(np.datetime64("2018-01-01") + random.integers(1000))
        cells = {"locality": f"L{place}", "state": ["GB-ENG", "GB-WLS"][place % 2], "latitude": 50 + place}
        cells |= {"bcr": place, "duration": random.choice(["", 10, 60, 400], p=[0.1, 0.4, 0.4, 0.1])}
        cells |= {
            "protocol": random.choice(["Traveling", "Area"], p=[0.8, 0.2]),
            "time": f"6:{number % 60:02}",
        }
        for copy in range(copies := random.choice([1, 1, 3])):
            birds = [bird for bird in (wren(), tit("X"), SPUH) if random.random() < 0.3]
            own = {"observer": f"obsr{random.integers(3)}", "complete": int(random.random() < 0.8)}
            own["group"] = f"G{number}" if copies > 1 else ""
            found.append(checklist(3 * number + 2 - copy, day, *birds, **cells, **own))
    return found
