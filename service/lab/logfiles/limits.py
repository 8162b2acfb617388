"""How large a log may be. Each limit is checked before the work that it bounds."""

from service.files.errors import InputError

MAX_BYTES = 400_000_000
MAX_ROWS = 5_000_000
MAX_LINE = 250_000  # characters
MAX_COLUMNS = 5_000
MAX_VALUES = 100_000_000  # rows times the columns that are read
MAX_YEARS = 100


def check_size(size_bytes: int = 0, rows: int = 0, columns: int = 0, values: int = 0) -> None:
    if size_bytes > MAX_BYTES or rows > MAX_ROWS:
        limit = f"{MAX_BYTES // 10**6} MB unpacked and {MAX_ROWS:,} rows"
    elif columns > MAX_COLUMNS:
        limit = f"{MAX_COLUMNS:,} columns"
    elif max(values, rows * columns) > MAX_VALUES:
        limit = f"{MAX_VALUES:,} values"
    else:
        return
    raise InputError(f"is past the limit of {limit}; split it, or export fewer rows or columns")


def check_line(number: int, length: int) -> None:
    if length > MAX_LINE:
        raise InputError(
            f"row {number} is past the limit of {MAX_LINE:,} characters; "
            "check that this is a log, with one row to a line"
        )
