"""Small tables, and readings in a form that is easy to compare."""

import io
import zipfile

import openpyxl

HEADER = "geo_value,time_value,value\n"
CASES = HEADER + "a,2021-01-13,5\na,2021-01-14,7\n"
CASE_ROWS = [("a", "2021-01-13", 5), ("a", "2021-01-14", 7)]


def rows(reading):
    frame = reading.frame
    days = {name: column.dt.strftime("%Y-%m-%d") for name, column in frame.select_dtypes("datetime").items()}
    return list(map(tuple, frame.assign(**days).astype(object).where(frame.notna(), None).to_numpy()))


def notes(reading):
    return {note.check: note.rows for note in reading.notes}


def warnings(reading):
    return [note.check for note in reading.notes if note.warning]


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for line, row in enumerate(table, 1):
            for position, value in enumerate(row, 1):
                cell = sheet.cell(line, position, value)
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
    book.save(data)
    with zipfile.ZipFile(data) as saved:  # Without the time of saving, so that the bytes never vary.
        return archive({name: saved.read(name) for name in saved.namelist() if name != "docProps/core.xml"})


def archive(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as file:
        for name, content in members.items():
            file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()
