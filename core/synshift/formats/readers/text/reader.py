"""CSV, TSV and plain text, of spikes or voltage, long or wide.

The text is parsed once, into a temporary file of numbers.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from synshift.arrays import Array, Floats, LazyArray
from synshift.errors import InputError
from synshift.formats.contents import Contents, Signal, SpikeTable, unit_ids_of
from synshift.formats.options import ReadOptions
from synshift.formats.readers.text.columns import Roles, expects_times, find_roles, split_unit
from synshift.formats.readers.text.labels import Labels
from synshift.formats.readers.text.table import Row, Table
from synshift.formats.rows import FileArray, Rows, Scratch
from synshift.formats.timing import unit_named

_LEGACY_ENCODING = "cp1252"
_ROWS_AT_ONCE = 4096


def read(path: Path, options: ReadOptions) -> Contents:
    try:
        return _read(Table(path, options, options.encoding), options, [])
    except UnicodeError as error:
        failure = InputError("encoding", f"{path} cannot be decoded ({error}); pass `encoding`")
        if options.encoding or getattr(error, "encoding", None) != "utf-8":
            raise failure from None
    # Numbers read the same in every code page, so a wrong one could only misspell a name.
    note = "The file is not UTF-8, and is read as Windows-1252; if names look odd, pass `encoding`."
    try:
        return _read(Table(path, options, _LEGACY_ENCODING), options, [note])
    except UnicodeError:
        raise failure from None


# An infinite value is refused later, by name; until then it only fails the tests of layout.
@np.errstate(invalid="ignore")
def _read(table: Table, options: ReadOptions, notes: list[str]) -> Contents:
    if _holds_trains_in_rows(table, options):
        trains = [_train(table, row) for row in table.rows()]
        spikes = SpikeTable.of_trains(np.arange(len(trains)), trains.__getitem__, None)
        return Contents("text, a row of spike times a unit", None, spikes, notes)
    roles = find_roles(table, options)
    if roles.ids:
        return _read_long(table, roles, notes)
    if roles.ignored:
        notes.append(f"Columns of text are left out: {_names(table, roles.ignored)}.")
    if roles.time is None and _holds_trains_in_columns(table, roles, options):
        return Contents("text, a column of spike times a unit", None, _trains(table, roles), notes)
    return Contents("text, a column of voltage a channel", _wide_voltage(table, roles), None, notes)


def _kept(batches: Iterable[Floats], width: int) -> FileArray:
    scratch, rows = Scratch(), 0
    for batch in batches:
        scratch.append(batch.tobytes())
        rows += len(batch)
    return FileArray(scratch, 0, (rows, width), np.dtype(np.float64))


def _parsed(table: Table, columns: list[int]) -> FileArray:
    return _kept((table.numbers(rows, columns) for rows in table.batches()), len(columns))


def _columns(matrix: FileArray, which: int | slice) -> Rows:
    shape = (matrix.shape[0], *matrix[0:0][:, which].shape[1:])
    # In pieces, so that one column of a wide table does not bring all the others into memory.
    step = _ROWS_AT_ONCE

    def read_rows(start: int, stop: int) -> Array:
        starts = range(start, max(stop, start + 1), step)
        return np.concatenate([matrix[at : min(at + step, stop)][:, which].copy() for at in starts])

    return Rows(shape, read_rows)


def _rises(times: Floats) -> bool:
    """Whether these could be one train: ascending, before any padding."""
    real = times[np.isfinite(times) & (times > 0)]
    return bool(np.all(np.diff(real) >= 0) and np.all(times[1 : len(real)] > 0))


def _train(table: Table, row: Row) -> Floats:
    times = table.numbers([row], range(len(row.cells)))[0]
    return times[~np.isnan(times)]


def _holds_trains_in_rows(table: Table, options: ReadOptions) -> bool:
    lengths = {len(row.cells) for row in table.sample}
    if table.names or options.time_column or len(lengths) == 1 or max(lengths) <= 2:
        return False
    return all(_rises(_train(table, row)) for row in table.sample)


def _holds_trains_in_columns(table: Table, roles: Roles, options: ReadOptions) -> bool:
    if not expects_times(options):
        return False
    rising = all(map(_rises, table.numbers(table.sample, roles.values).T))
    if not rising and (options.ignore_voltage or (options.time_unit and options.wants_spikes)):
        raise InputError(
            "time_column", "no column is known to hold times; pass `time_column` and `unit_columns`"
        )
    return rising


def _trains(table: Table, roles: Roles) -> SpikeTable:
    matrix, names = _parsed(table, roles.values), [table.name_of(at) for at in roles.values]
    stated = {unit_named(name) if len(name) > 2 else None for name in names}

    def train(index: int) -> Floats:
        # The columns differ in length, and an empty cell is how a table says so.
        times = _columns(matrix, index)[:]
        return times[~np.isnan(times)]

    return SpikeTable.of_trains(
        unit_ids_of(names), train, stated.pop() if len(stated) == 1 else None
    )


def _wide_voltage(table: Table, roles: Roles) -> Signal:
    names = units = None
    if table.names:
        names, units = zip(*(split_unit(table.name_of(at)) for at in roles.values), strict=True)
    if roles.time is None:
        return Signal(_parsed(table, roles.values), names=names, unit=units, plain_array=True)
    matrix = _parsed(table, [roles.time, *roles.values])
    rows, stamps = _columns(matrix, slice(1, None)), _columns(matrix, 0)
    return Signal(rows, None, None, stamps, roles.time_unit, names, unit=units, plain_array=True)


def _read_long(table: Table, roles: Roles, notes: list[str]) -> Contents:
    labels, numeric = Labels(table, roles), [roles.time or 0, *roles.values]
    batches = (
        np.column_stack([labels.codes(rows), table.numbers(rows, numeric)])
        for rows in table.batches()
    )
    matrix = _kept(batches, 1 + len(numeric))
    ids = labels.ids(notes)
    if roles.values:
        unit = split_unit(table.name_of(roles.values[0]))[1]
        values, stamps = _unstacked(matrix, len(ids))
        names = ids.astype(str).tolist()
        signal = Signal(
            values, None, None, stamps, roles.time_unit, names, unit=unit, plain_array=True
        )
        return Contents("text, a row of voltage a sample and channel", signal, None, notes)
    codes = _columns(matrix, 0)
    units = Rows(codes.shape, lambda start, stop: ids[codes[start:stop].astype(np.int64)])
    columns = f"times in {table.name_of(numeric[0])}, ids in {_names(table, roles.ids)}"
    spikes = SpikeTable.of_columns(_columns(matrix, 1), units, roles.time_unit)
    return Contents(f"text, a row a spike ({columns})", None, spikes, notes)


def _names(table: Table, columns: Sequence[int]) -> str:
    return " and ".join(map(table.name_of, columns))


def _unstacked(matrix: FileArray, channels: int) -> tuple[LazyArray, LazyArray]:
    """Voltage and its stamps, from rows of (channel, time, value) in order of either."""
    samples, rest = divmod(matrix.shape[0], channels)
    by_time = len(np.unique(matrix[:channels][:, 0])) == channels

    def cube(start: int, stop: int) -> Array:
        if by_time:
            return matrix[start * channels : stop * channels].reshape(-1, channels, 3)
        return np.stack(
            [matrix[at * samples + start : at * samples + stop] for at in range(channels)], 1
        )

    def regular(start: int) -> bool:
        block = cube(start, min(start + _ROWS_AT_ONCE, samples))
        same_times = np.all(block[:, :, 1] == block[:, :1, 1])
        return bool(same_times and np.all(block[:, :, 0] == np.arange(channels)))

    if rest or not all(map(regular, range(0, samples, _ROWS_AT_ONCE))):
        raise InputError(
            "voltage",
            "needs a value for every channel at every time, in order of time or of channel; "
            "if the rows are spikes, pass `ignore_voltage`",
        )
    stamps = Rows((samples,), lambda start, stop: cube(start, stop)[:, 0, 1])
    return Rows((samples, channels), lambda start, stop: cube(start, stop)[:, :, 2]), stamps
