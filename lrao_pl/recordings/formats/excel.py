"""Excel workbooks, through python-calamine. A sheet follows the rules of a text table."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook

from lrao_pl.recordings.column import Column, decoding, refusal
from lrao_pl.recordings.text.layout import NoRows
from lrao_pl.recordings.text.table import read_table


def read(path: Path) -> list[Column]:
    """The columns of each sheet that holds numbers. If several do, they are named sheet/column."""
    with decoding("an Excel workbook"), CalamineWorkbook.from_path(path) as book:
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names
        }
    tables: dict[str, list[Column]] = {}
    for name, rows in sheets.items():
        try:
            tables[name] = read_table(["\t".join(map(_text, row)) for row in rows] + [""], "\t")
        except NoRows:
            continue
        except ValueError as error:
            tables[name] = [refusal(None, len(rows), f"sheet {name!r}: {error}")]
    if len(tables) == 1:
        return tables.popitem()[1]
    return [
        replace(column, name=f"{sheet}/{column.name or f'[{column.position or 0}]'}", group=f"{sheet}/")
        for sheet, columns in tables.items()
        for column in columns
    ]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # With an exponent, 1.234 is never taken for thousands.
        return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(cell).replace('"', "'").split())
