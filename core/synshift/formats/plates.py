"""Multi-well plates, whose electrodes are named by their well."""

import re
from collections.abc import Sequence

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import listing
from synshift.formats.options import ReadOptions

_ELECTRODE_IN_WELL = re.compile(r"([A-H]\d{1,2})_\d\d")
_MOST_WELLS = 96


class PlateError(InputError):
    """A file holds several wells, and none was chosen."""

    def __init__(self, field: str, problem: str, wells: Sequence[str] = ()) -> None:
        super().__init__(field, problem)
        self.wells = wells


def wells_of(unit_ids: Array) -> list[str]:
    """The wells of a plate, if all ids name an electrode in one as B3_24 does."""
    found = [_ELECTRODE_IN_WELL.fullmatch(str(unit)) for unit in unit_ids.tolist()]
    wells = {match[1] for match in found if match} if all(found) else set()
    return sorted(wells, key=lambda well: (well[0], int(well[1:])))


def pick_well(unit_ids: Array, is_electrodes: bool, options: ReadOptions) -> Array:
    """The units of one well. Wells are separate cultures, and a link between two is false."""
    wells, wanted = wells_of(unit_ids), (options.well or "").upper()
    if wanted == "ALL" or not (wanted or (is_electrodes and len(wells) > 1)):
        return unit_ids
    choices = f"pass `well` as one of {listing(wells, _MOST_WELLS)}"
    if not wanted:
        raise PlateError("well", f"the file holds a plate; {choices}", wells)
    if wanted not in wells:
        cure = choices if wells else "the file's units name no wells"
        raise InputError("well", f"there is no {options.well!r}; {cure}")
    return unit_ids[np.char.startswith(unit_ids, f"{wanted}_")]
