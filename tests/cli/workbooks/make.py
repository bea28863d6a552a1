"""Writes workbooks for the reader's tests. Needs openpyxl, xlwt and odfpy.

With no arguments, it writes the synthetic runs.* beside this file. Otherwise it saves each CSV file
that is named again as xlsx, xls and ods.
"""

import csv
import math
import sys
from pathlib import Path

import openpyxl
import xlwt
from odf import opendocument, table, text

Cell = str | float | None
Sheets = dict[str, list[list[Cell]]]

RUNS: Sheets = {
    "Notes": [["Synthetic data"], ["Runs", 2]],
    "Run 1": [
        ["The first run"],
        [],
        [None, "Time\n(min)", "Mass (mg)", "Remarks"],
        [None, 0, 5.125, "new pan"],
        [None, 0.5, "4,5"],
        [None, 1, None],
        [None, 2, 1.234],
    ],
    "Run 2": [["Time", "Mass"], ["s", "g"], [0, 0.25], [10, 0.125]],
}


def save(sheets: Sheets, stem: Path) -> None:
    xlsx, xls, ods = openpyxl.Workbook(), xlwt.Workbook(), opendocument.OpenDocumentSpreadsheet()
    xlsx.remove(xlsx.active)
    for name, rows in sheets.items():
        new_sheet, old_sheet = xlsx.create_sheet(name), xls.add_sheet(name)
        open_sheet = table.Table(name=name)
        ods.spreadsheet.addElement(open_sheet)
        for index, row in enumerate(rows):
            new_sheet.append(row)
            open_row = table.TableRow()
            open_sheet.addElement(open_row)
            for column, value in enumerate(row or [None]):
                old_sheet.write(index, column, value)
                if isinstance(value, str):
                    cell = table.TableCell(valuetype="string")
                    cell.addElement(text.P(text=value))
                elif value is None:
                    cell = table.TableCell()
                else:
                    cell = table.TableCell(valuetype="float", value=value)
                open_row.addElement(cell)
    for book, ending in ((xlsx, ".xlsx"), (xls, ".xls"), (ods, ".ods")):
        book.save(stem.with_suffix(ending))


def typed(cell: str) -> Cell:
    try:
        return None if math.isnan(float(cell)) else float(cell)
    except ValueError:
        return cell or None


for path in map(Path, sys.argv[1:]):
    save({"Data": [[typed(cell) for cell in row] for row in csv.reader(path.read_text().splitlines())]}, path)
if len(sys.argv) == 1:
    save(RUNS, Path(__file__).with_name("runs"))
