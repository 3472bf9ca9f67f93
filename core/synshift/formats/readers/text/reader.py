"""CSV, TSV and plain text, of spikes or voltage, long or wide.

The text is parsed once, into a temporary file of numbers.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from synshift.arrays import Floats
from synshift.errors import InputError
from synshift.formats.contents import Contents, Signal, SpikeTable, unit_ids_of
from synshift.formats.options import ReadOptions
from synshift.formats.readers.text.columns import Roles, expects_times, find_roles, split_unit
from synshift.formats.readers.text.labels import Labels
from synshift.formats.readers.text.matrix import columns_of, kept, parsed, unstacked
from synshift.formats.readers.text.side_notes import without_side_notes
from synshift.formats.readers.text.table import Row, Table
from synshift.formats.rows import Rows
from synshift.formats.timing import unit_named

_LEGACY_ENCODING = "cp1252"


def read(path: Path, options: ReadOptions) -> Contents:
    try:
        return _read(Table(path, options, options.encoding, without_side_notes), options, [])
    except UnicodeError as error:
        failure = InputError("encoding", f"{path} cannot be decoded ({error}); pass `encoding`")
        if options.encoding or getattr(error, "encoding", None) != "utf-8":
            raise failure from None
    # Numbers read the same in every code page, so a wrong one could only misspell a name.
    note = "The file is not UTF-8, and is read as Windows-1252; if names look odd, pass `encoding`."
    try:
        return _read(Table(path, options, _LEGACY_ENCODING, without_side_notes), options, [note])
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
    matrix, names = parsed(table, roles.values), [table.name_of(at) for at in roles.values]
    stated = {unit_named(name) if len(name) > 2 else None for name in names}

    def train(index: int) -> Floats:
        # The columns differ in length, and an empty cell is how a table says so.
        times = columns_of(matrix, index)[:]
        return times[~np.isnan(times)]

    return SpikeTable.of_trains(
        unit_ids_of(names), train, stated.pop() if len(stated) == 1 else None
    )


def _wide_voltage(table: Table, roles: Roles) -> Signal:
    names = units = None
    if table.names:
        names, units = zip(*(split_unit(table.name_of(at)) for at in roles.values), strict=True)
    if roles.time is None:
        return Signal(parsed(table, roles.values), names=names, unit=units, plain_array=True)
    matrix = parsed(table, [roles.time, *roles.values])
    rows, stamps = columns_of(matrix, slice(1, None)), columns_of(matrix, 0)
    return Signal(rows, None, None, stamps, roles.time_unit, names, unit=units, plain_array=True)


def _read_long(table: Table, roles: Roles, notes: list[str]) -> Contents:
    labels, numeric = Labels(table, roles), [roles.time or 0, *roles.values]
    batches = (
        np.column_stack([labels.codes(rows), table.numbers(rows, numeric)])
        for rows in table.batches()
    )
    matrix = kept(batches, 1 + len(numeric))
    ids = labels.ids(notes)
    if roles.values:
        quantity = table.name_of(roles.values[0])
        unit = split_unit(quantity)[1]
        if not unit:
            notes.append(f"The rows are read as samples of {quantity}, and not as spikes.")
        values, stamps = unstacked(matrix, np.arange(len(ids)))
        names = ids.astype(str).tolist()
        signal = Signal(
            values, None, None, stamps, roles.time_unit, names, unit=unit, plain_array=True
        )
        return Contents("text, a row of voltage a sample and channel", signal, None, notes)
    codes = columns_of(matrix, 0)
    units = Rows(codes.shape, lambda start, stop: ids[codes[start:stop].astype(np.int64)])
    columns = f"times in {table.name_of(numeric[0])}, ids in {_names(table, roles.ids)}"
    source = "electrodes" if _names(table, roles.ids).casefold() == "electrode" else None
    spikes = SpikeTable.of_columns(columns_of(matrix, 1), units, roles.time_unit, source=source)
    return Contents(f"text, a row a spike ({columns})", None, spikes, notes)


def _names(table: Table, columns: Sequence[int]) -> str:
    return " and ".join(map(table.name_of, columns))
