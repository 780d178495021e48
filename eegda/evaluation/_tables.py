"""Reading and writing the result folder's CSV files as data frames."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from eegda._support.files import restored_text, write_csv
from eegda.errors import EegdaError

_TEXT_COLUMNS = ("dataset", "protocol", "method", "subject", "session", "run", "target_access", "label", "predicted")


def read_chunks(path: Path, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
    """Names stay text: a subject `007` or a class `NA` is not converted."""
    options = {
        "dtype": dict.fromkeys(_TEXT_COLUMNS, str),
        "keep_default_na": False,
        "na_values": [""],
        "usecols": columns,
    }
    try:
        with pd.read_csv(path, chunksize=500_000, **options) as reader:
            for chunk in reader:
                for name in set(_TEXT_COLUMNS) & set(chunk):
                    chunk[name] = chunk[name].map({text: restored_text(text) for text in chunk[name].dropna().unique()})
                yield chunk
    except (OSError, ValueError) as error:
        raise EegdaError(f"Cannot read {path}: {error}. Run the same eegda evaluate again to write it anew.") from error


def read_table(path: Path, columns: list[str] | None = None) -> pd.DataFrame:
    return pd.concat(read_chunks(path, columns), ignore_index=True)


def write_table(path: Path, frame: pd.DataFrame) -> None:
    write_csv(path, list(frame.columns), frame.itertuples(index=False))
