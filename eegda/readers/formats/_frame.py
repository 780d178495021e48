"""The rows of samples of a text table, by column."""

import io
import re

import numpy as np

from eegda._support.quiet import quiet
from eegda.errors import EegdaError
from eegda.readers.formats._table import Table, is_number

_SECONDS_IN_A_DAY = 86_400
_BELOW_1000, _GROUPED = re.compile(r"-?[1-9]\d{0,2}"), re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")


class Frame:
    def __init__(self, table: Table, first: int, names: list[str]) -> None:
        import pandas as pd

        self._table, self.names, self.notices = table, names, list(table.notices)
        rows = range(first, len(table.lines))
        if len(rows) > 2 and len(table.cells(rows[-1])) < min(len(table.cells(row)) for row in rows[-50:-1]):
            rows = rows[:-1]
            self.notices.append("ends in the middle of a row and may be cut short; using what is there")
        if len(rows) < 2:
            raise EegdaError(f"{table.path} has fewer than two rows of samples.")
        text = io.StringIO("\n".join(line.strip(" ") for line in table.lines[rows.start : rows.stop]))
        options = {
            "sep": table.delimiter,
            "skipinitialspace": True,
            "keep_default_na": False,
            "na_values": ["", "nan", "NaN", "NA", "n/a"],
        }
        try:
            with quiet():
                frame = pd.read_csv(text, names=range(len(names) + 1), index_col=False, low_memory=False, **options)
        except pd.errors.ParserError as error:
            found = re.search(r"line (\d+)", str(error))
            where = f", line {table.line_numbers[rows[min(int(found[1]), len(rows)) - 1]]}" if found else ""
            raise EegdaError(
                f"{table.path}{where}: more cells than the {len(names)} column names, or an open quote."
            ) from error
        if len(frame) != len(rows):
            raise EegdaError(f"{table.path} has a quote that runs over the end of a line.")
        frame.index = rows
        if (is_extra := frame[len(names)].notna()).any():
            raise EegdaError(
                f"{table.path}, line {table.line_numbers[is_extra.idxmax()]}: "
                f"more cells than the {len(names)} column names."
            )
        self._frame = frame
        self._some_rows = {row: table.cells(row) for row in [*rows[:: len(rows) // 200 + 1], rows[-1]]}

    def __len__(self) -> int:
        return len(self._frame)

    def keep(self, is_kept: np.ndarray) -> None:
        self._frame = self._frame[is_kept]

    def n_distinct(self, index: int) -> int:
        return int(self._frame[index].nunique())

    def is_text(self, index: int) -> bool:
        """Whether most of the column's cells are words."""
        if self._frame[index].dtype.kind in "fiu":
            return False
        cells = self._frame[index].dropna()
        some = cells.iloc[:: max(1, len(cells) // 500)].astype(str).str.strip()
        return bool(2 * sum(bool(re.search(r"[^\W\d_]", cell)) and not is_number(cell) for cell in some) > len(some))

    def texts(self, index: int) -> np.ndarray:
        return np.asarray(self._frame[index].astype("string").fillna("").to_numpy(str))

    def numbers(self, index: int, is_strict: bool = True) -> np.ndarray:
        """NaN for an empty cell, and unless `is_strict` for any other that is no number."""
        import pandas as pd

        self._refuse_thousands(index)
        column = self._frame[index]
        if column.dtype.kind not in "fiu":
            texts = column.astype(str).str.strip()
            column = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
            for row in column.index[column.isna() & self._frame[index].notna() & (texts != "")][: int(is_strict)]:
                self._table.number(texts[row], self._table.line_numbers[row], self.names[index])
        return np.asarray(column, dtype=float)

    def _refuse_thousands(self, index: int) -> None:
        """Among whole numbers such as 990, 1,000 and 1.000 are hardly one."""
        cells = {row: own[index] for row, own in self._some_rows.items() if own[index:] and own[index] not in ("", "0")}
        grouped = [row for row, cell in cells.items() if _GROUPED.fullmatch(cell)]
        n_whole = sum(bool(_BELOW_1000.fullmatch(cell)) for cell in cells.values())
        if grouped and n_whole > 1 and n_whole + len(grouped) == len(cells):
            raise EegdaError(
                f"{self._table.path}, line {self._table.line_numbers[grouped[0]]}: {self.names[index]} is "
                f"'{cells[grouped[0]]}' among whole numbers. Save the file with no thousands separator."
            )

    def is_dated(self, index: int) -> bool:
        return any(":" in str(cell) for cell in self._frame[index].dropna().iloc[:2])

    def seconds_of_dates(self, index: int) -> np.ndarray:
        """From dates or times of day; NaN where a cell is neither."""
        import pandas as pd

        texts = self._frame[index].astype(str).str.strip().str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        parts = texts.str.extract(r"^(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)$").astype(float)
        if parts[2].notna().mean() > 0.5:
            seconds = np.array(parts[0].fillna(0) * 3600 + parts[1] * 60 + parts[2])
            is_known = np.isfinite(seconds)
            cycle = _SECONDS_IN_A_DAY if parts[0].notna().any() else 3600  # A spreadsheet shows only minutes.
            seconds[is_known] += cycle * np.cumsum(np.diff(seconds[is_known], prepend=0) < -0.9 * cycle)
            return seconds
        with quiet():
            stamps = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
            if stamps.isna().mean() > 0.5:
                stamps = pd.to_datetime(texts, errors="coerce", format="mixed", utc=True)
        return np.asarray((stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=float)
