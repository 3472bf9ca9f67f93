"""A checkpoint is a format: its tags and fields are fixed, whatever the classes are called."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from synshift import InputError, Monitor, StreamSpec, checkpoint
from synshift.checkpoint import Saved, dump, load


class Note(Saved, tag="test.note", fields="_text old_name=values"):
    def __init__(self, text, values):
        self._text, self.values = text, values


def altered(saved, old, new):
    """With a valid checksum, as another release would have written it."""
    header, body = saved.split(b"\n", 1)
    body = body.replace(old, new, 1)
    return b"%b %d\n%b" % (header.rpartition(b" ")[0], zlib.crc32(body), body)


def test_the_tags_and_fields_are_those_of_the_format():
    """If this fails, add a version and an upgrade; the file of a released version never changes."""
    path = Path(__file__).with_name(f"checkpoint-{checkpoint.VERSION}.json")
    schema = {tag: names for tag, names in checkpoint.schema().items() if "test." not in tag}
    for tag, names in json.loads(path.read_text()).items():
        fields = set(schema.pop(tag))
        # Settings and events may gain fields, since those have defaults.
        is_model = tag in ("alarm", "detector_settings", "stream_spec")
        assert fields >= set(names.split()) if is_model else fields == set(names.split()), tag
    assert not schema


def test_values_come_back_under_their_stored_names():
    saved = dump(Note("é", {"b": [np.arange(3), None], "a": Note("", -np.inf)}))
    assert b'"old_name"' in saved
    restored = load(saved, {})
    assert (restored._text, list(restored.values)) == ("é", ["b", "a"])
    assert restored.values["b"][0].tolist() == [0, 1, 2]
    assert restored.values["a"].values == -np.inf


def test_a_tag_cannot_be_taken_twice():
    with pytest.raises(TypeError, match=r"'test\.note' belongs to Note"):

        class Other(Saved, tag="test.note"):
            pass


def test_state_that_would_not_come_back_is_refused():
    with pytest.raises(TypeError, match="cannot hold"):
        dump(Note("", (1, 2)))
    note = Note("", 0)
    note.extra = 1
    with pytest.raises(TypeError, match="extra"):
        dump(note)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"closed"', b'"shut"', "unknown field 'shut' in monitor"),
        (b'"closed": false, ', b"", "lacks the field 'closed'"),
        (b'"segmenter"', b'"splitter"', "unknown tag 'splitter'"),
        (b'"voltage_gain"', b'"gain"', "unknown field 'gain' in stream_spec"),
        (b'"fields"', b'"parts"', "does not follow its format"),
    ],
)
def test_what_the_format_does_not_know_is_named(old, new, cause):
    saved = Monitor(StreamSpec(sample_rate_hz=1000, channels=0)).save()
    with pytest.raises(InputError, match=cause):
        Monitor.restore(altered(saved, old, new))
