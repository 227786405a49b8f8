"""Damaged files of every format give a reading or a clean refusal, under a cap on time and memory."""

import gzip
import io
import json
import random
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from support.data import SOAK, bubbly, monthly

FRAME = monthly(bubbly(length=30)).reset_index()
READ_ALL = """
import pathlib, resource, signal, sys
import pandas, arro3.io
from bubblewatch.core.errors import InputError
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader

for number, path in enumerate(sorted(pathlib.Path(sys.argv[1]).iterdir())):
    print(path, file=sys.stderr, flush=True)
    signal.alarm(60)
    options = [{}, {}, {"zone": "Asia/Tokyo"}, {"returns": "log"}, {"resample": "annual"}][number % 5]
    try:
        Reader(ReadOptions(**options), ticks=number % 7 == 6).read(path)
        print("read")
    except InputError as error:
        print("refused")
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < 2**20  # kB
"""
PIECES = [
    b"\0",
    b"\n",
    b",",
    b'"',
    b"-",
    b"9" * 30,
    b"1e999",
    b"[",
    b"{}",
    b"[]",
    b"null",
    b"\xff\xff\xff\x7f",
    b"XFD1048576",
]


def saved(method, **options):
    buffer = io.BytesIO()
    getattr(FRAME, method)(buffer, **options)
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def old_excel():
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for i, row in enumerate([list(FRAME), *FRAME.astype({"date": str}).to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


FORMATS = {
    "csv": lambda: saved("to_csv", index=False),
    "stacked": lambda: (
        b"Title\n\n" + b"\nMore\n".join([saved("to_csv", index=False, date_format="%d.%m.%Y %H:%M")] * 2)
    ),
    "utf-16": lambda: saved("to_csv", sep="\t", encoding="utf-16"),
    "gzip": lambda: gzip.compress(saved("to_csv"), mtime=0),
    "zip": lambda: zipped({"a.csv": saved("to_csv")}),
    "json lines": lambda: saved("to_json", orient="records", lines=True, date_format="iso"),
    "json": lambda: saved("to_json", orient="table", indent=1),
    "json arrays": lambda: json.dumps(
        {"a": [{"t": [10**9 + 86400 * n for n in range(9)], "q": [{"c": [1.5] * 9}]}]}
    ).encode(),
    "parquet": lambda: saved("to_parquet"),
    "stata 114": lambda: saved("to_stata", time_stamp=pd.Timestamp("2020-01-01")),
    "stata 118": lambda: saved("to_stata", version=118, time_stamp=pd.Timestamp("2020-01-01")),
    "xlsx": lambda: saved("to_excel", index=False),
    "ods": lambda: saved("to_excel", index=False, engine="odf"),
    "xls": old_excel,
}


def damaged(data, chance):
    if data.startswith(b"PK") and chance.random() < 0.8:  # or only the checksum would be tried
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = {name: archive.read(name) for name in archive.namelist()}
        weights = [len(part) * (10 if "sheet" in name or "content" in name else 1) for name, part in members.items()]
        (name,) = chance.choices(list(members), weights)
        return zipped(members | {name: damaged(members[name], chance)})
    for _ in range(chance.choice([1, 1, 2, 8])):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice([*PIECES, *[chance.randbytes(1)] * 8])
        data = data[:at] + piece + data[at + chance.choice([0, len(piece), len(piece), len(piece), 40]) :]
    return data[: chance.randrange(len(data))] if chance.random() < 0.1 else data


@pytest.mark.parametrize("name", FORMATS)
def test_damage_is_refused_cleanly(name, tmp_path):
    data = FORMATS[name]()
    chance = random.Random(name)
    count = (15 if name in ("xlsx", "ods", "xls") else 150) * (20 if SOAK else 1)
    for number in range(count):
        (tmp_path / f"{number:05}").write_bytes(damaged(data, chance) if number else data)
    done = subprocess.run([sys.executable, "-c", READ_ALL, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2500:]
    assert done.stdout.startswith("read")
    assert "refused" in done.stdout


def test_a_workbook_that_asks_for_terabytes(tmp_path):
    archive = zipfile.ZipFile(io.BytesIO(FORMATS["xlsx"]()))
    (tmp_path / "a").write_bytes(
        zipped({n: archive.read(n).replace(b'r="B31"', b'r="XFD1048576"') for n in archive.namelist()})
    )
    assert subprocess.run([sys.executable, "-c", READ_ALL, tmp_path], capture_output=True).stdout == b"refused\n"
