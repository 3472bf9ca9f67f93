"""Open a recording by its path."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from synshift.errors import InputError
from synshift.formats.assembly.assemble import assemble
from synshift.formats.contents import Contents
from synshift.formats.failures import reading
from synshift.formats.objects import contents_of
from synshift.formats.opened import OpenedRecording, Provenance
from synshift.formats.options import ReadOptions
from synshift.formats.readers.dispatch import read
from synshift.recording import Recording


@dataclass(frozen=True)
class Source:
    """A path and how to read it. It is small and pickles, so that any process can open it."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)

    def in_well(self, well: str) -> "Source":
        return replace(self, options=self.options.model_copy(update={"well": well}))

    def open(self) -> Recording:
        with reading(self.path):
            found = read(Path(self.path), self.options)
            if isinstance(found, Recording):
                if self.options in (ReadOptions(), ReadOptions(well="all")):
                    return OpenedRecording(found, Provenance(name=str(self.path), format="Zarr"))
                found = replace(contents_of(found), format="Zarr")
            if self.options.spikes:
                found = _with_spikes(found, self.options.spikes, self.options)
            return assemble(str(self.path), found, self.options)


def open_recording(path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a file or folder in any known format. Voltage stays on disk until it is asked for.

    Args:
        path: The file or folder.
        **options: What the file leaves out, and which part to take, such as `time_unit="ms"` or
            `channels="0-99"`. The manual's page on recordings lists them all.

    Returns:
        The recording, with its times in seconds.

    Raises:
        InputError: The file cannot be read, or could be read two ways. The message says which
            option settles it.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (Path(folder) / "spikes.csv").write_text("unit,time\\n7,250\\n9,400\\n")
        ...     recording = open_recording(f"{folder}/spikes.csv", time_unit="ms")
        >>> recording.spikes(0, 1).times_s.tolist()
        [0.25, 0.4]
    """
    return Source(Path(path), ReadOptions.of(**options)).open()


def _with_spikes(first: Contents, path: Path, options: ReadOptions) -> Contents:
    with reading(path):
        alone = {"ignore_voltage": True, "series": None, "spikes": None}
        found = read(path, options.model_copy(update=alone))
    second = contents_of(found) if isinstance(found, Recording) else found
    if second.spikes is None:
        raise InputError("spikes", f"{path} holds no spikes")
    if first.voltage is None:
        raise InputError("spikes", "the first file holds no voltage; give the spikes' file alone")
    formats = f"{first.format}, with spikes from {second.format}"
    notes = list(dict.fromkeys(first.notes + second.notes))
    invalid_s = [*first.invalid_s, *second.invalid_s]
    return Contents(formats, first.voltage, second.spikes, notes, invalid_s)
