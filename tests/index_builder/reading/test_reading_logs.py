"""Logs and item tables, as people save them."""

import bz2
import gzip
import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from index_builder._reading import LogColumns, Reader, read_items, read_log
from offerset import InputError

TIMES = [
    datetime(2000, 11, 1, 13, 5),
    datetime(2000, 2, 13, 9),
    datetime(1999, 12, 31),
    datetime(2000, 11, 1, 2),
]
FRAME = pd.DataFrame({"user": [5, 5, 6, 5], "item": ["007", "café", "007", "7"], "time": TIMES})
CLEAN = FRAME.to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    def read_file(content, columns=None, **options):
        path = tmp_path / "log [1].csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, columns or LogColumns(), Reader(read_file.notes.append, **options))

    read_file.notes = []
    return read_file


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("log.csv", CLEAN)


def timed(write):
    return FRAME.assign(time=[write(time) for time in TIMES]).to_csv(index=False)


def epoch(time):
    return int(time.replace(tzinfo=UTC).timestamp())


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "colons, no header": timed(epoch).partition("\n")[2].replace(",", "::"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": saved(zipped),
    "xlsx": saved(lambda file: FRAME.to_excel(file, index=False, startrow=2)),
    "parquet": saved(FRAME.to_parquet),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "title": "Orders, by day\nUser:,ann\n\n" + CLEAN.replace("\n6", "\n\n  \n,,\n6"),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "spaces and case": CLEAN.replace("user,item,time", " User ID , ITEM_ID,Time Stamp"),
    "retail names": CLEAN.replace("user,item,time", "CustomerID,StockCode,InvoiceDate"),
    "rocket names": CLEAN.replace("user,item,time", "visitorid,sku,timestamp"),
    "grocery names": CLEAN.replace("user,item,time", "household_id,product_id,shipped_date"),
    "float users": FRAME.astype({"user": float}).to_csv(index=False),
    "seconds": timed(epoch),
    "milliseconds": timed(lambda time: 1000 * epoch(time)),
    "both": timed(lambda time: epoch(time) * (1000 if time.year < 2000 else 1)),
    "offsets": timed(lambda t: f"{t:%Y-%m-%d}T14:00:00+12:00" if t.hour == 2 else f"{t:%FT%T}Z"),
    "spaced offset": timed(lambda t: f"{t:%F %T}.000 -0800"),
    "compact": timed("{:%Y%m%dT%H%M%SZ}".format),
    "bzip2 -1": bz2.compress(CLEAN.encode(), 1),
    "pzstd": b"P*M\x18\4\0\0\0\0\0\0\0" + pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "feather": saved(FRAME.to_feather),
    "typed names": CLEAN.replace("user,item,time", "user_id:token,item_id:token,timestamp:float"),
    "numbered header": CLEAN.replace("user,item,time", "0,1,2"),
    "time by its values": CLEAN.replace("time", "wann"),
    "joined parts": CLEAN.replace("\n6", "\nuser,item,time\n6"),
    "json columns": FRAME.to_json(date_format="iso"),
    "json page": '{"next": null,\n "data": '
    + FRAME.to_json(orient="records", indent=1, date_format="iso")
    + "}",
    "cells of several lines": FRAME.assign(note="a b\nc d\ne f").to_csv(index=False),
    "month first": timed(lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"),
    "day first": timed("{:%d.%m.%Y %H:%M}".format),
    "short year": timed("{:%d/%m/%y %H:%M}".format),
    "month names": timed("{:%b %d, %Y %H:%M:%S}".format),
    "date and time": timed("{:%F,%T}".format).replace('"', "").replace("time", "date,time"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_log(read, form):
    log = read(FORMS[form])
    assert log.users.tolist() == [0, 0, 1, 0]
    assert log.item_ids.take(log.items).to_pylist() == FRAME["item"].tolist()
    assert np.argsort(log.times).tolist() == [2, 1, 3, 0]
    assert any("user column" in note for note in read.notes)


def test_two_columns_that_fit_need_the_flag(read):
    content = "user_id,customer_id,sku\n1,2,a\n1,3,b\n"
    with pytest.raises(InputError, match=r"user_id and customer_id .* --user-column"):
        read(content)
    assert read(content, LogColumns(user="Customer ID")).users.tolist() == [0, 1]
    with pytest.raises(InputError, match=r"--user-column who matches no column.*sku"):
        read(content, LogColumns(user="who"))


def test_unknown_names_need_the_flags(read):
    with pytest.raises(InputError, match=r"columns are kunde, ware; name it with --user-column"):
        read("kunde;ware\n1;2\n")
    assert read("kunde;ware\n1;2\n", LogColumns("kunde", "ware")).item_ids.to_pylist() == ["2"]


def test_day_and_month_that_cannot_be_told_apart(read):
    content = "user,item,date\n1,a,11/1/2000\n1,b,2/3/2000\n"
    with pytest.raises(InputError, match=r"day and month .* --date-order"):
        read(content)
    assert np.argsort(read(content, date_order="dmy").times).tolist() == [0, 1]
    assert np.argsort(read(content, date_order="mdy").times).tolist() == [1, 0]


def test_a_time_that_is_none_is_refused(read):
    with pytest.raises(InputError, match="'soon' in row 1"):
        read("user,item,date\n1,a,2000-01-01\n1,b,soon\n")


def test_rows_without_a_user_or_item_are_counted(read):
    log = read("user,item,date\n1,NA,2000-01-01\n,b,\nNULL,c,x\n2,,\n2,d,\n")
    assert log.item_ids.to_pylist() == ["NA", "d"]
    assert any("skipped 3 rows" in note for note in read.notes)
    assert any("1 rows have no time" in note for note in read.notes)


def join(tmp_path, text):
    (tmp_path / "items").write_text(text)
    ids = pa.array(["2", "1", "3"], pa.large_string())
    return read_items(tmp_path / "items", ids, "movieId", Reader(print))


def test_items_are_joined_by_id(tmp_path):
    columns = join(tmp_path, "id,movieId,price\na,1,5\nb,2,6\nb,2,6\nc,9,7\n,Total,all\n")
    assert columns.attributes["table_id"].to_pylist() == ["b", "a", None, "c"]
    assert columns.special["price"].to_pylist() == [6, 5, None, 7]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,sku\n1,2\n2,1", "id and sku both .* --item-key"),
        ("id,t\nx,a", "no id .* in the log"),
    ],
)
def test_an_item_table_that_does_not_fit(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        join(tmp_path, text)
