import gzip

import numpy as np
import pytest

from synshift.formats import open_recording
from synshift.formats.readers.text.numerals import to_number
from tests.core.formats.common import (
    RATE_HZ,
    TIMES_S,
    TRAINS,
    UNITS,
    VOLTAGE,
    all_spikes,
    assert_spikes,
    assert_voltage,
    notes,
    refusal,
    text,
)


def spike_rows(form):
    pairs = enumerate(zip(UNITS, TIMES_S, strict=True))
    return "".join(form.format(i=i, u=u, t=t, ms=t * 1000) + "\n" for i, (u, t) in pairs)


def voltage_rows(form):
    return "".join(form.format(*row, i=i, t=i / RATE_HZ) + "\n" for i, row in enumerate(VOLTAGE))


CLEAN = "unit,time_s\n" + spike_rows("{u},{t}")
SECONDS = {"time_unit": "s"}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN, {}),
        (CLEAN.replace("\n", "\r\n"), {}),
        (CLEAN.replace("\n", "\r"), {}),
        (CLEAN.replace("\n", ",\n\n"), {}),
        (CLEAN.replace(",", "\t"), {}),
        (CLEAN.replace(",", " , "), {}),
        (CLEAN.replace(",", "   "), {}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        (CLEAN.replace(",", " ").replace(".", ","), {}),
        ("sep=;\n" + CLEAN.replace(",", ";"), {}),
        ("Spike times of mouse 7, day 2\nRate,1000\n,\n" + CLEAN + "# the end\n", {}),
        (CLEAN + CLEAN, {}),
        ('"Time (ms)","Cluster ID","Amplitude"\n' + spike_rows('"{ms:,.1f}","{u}",{i}.5'), {}),
        ("unit,time\n-,ms\n" + spike_rows("{u}.0,{ms:g}"), {}),
        (",neuron,t\n" + spike_rows("{i},{u},{t}"), SECONDS),
        ('"neuron" "t"\n' + spike_rows('"{i}" {u} {t}'), SECONDS),
        ("# time_s unit\n" + spike_rows("{t:.18e} {u:.18e}"), {}),
        ("# NEST\n# version 2\nsender\ttime_ms\n" + spike_rows("{u}\t{ms:.3f}"), {}),
        ("channel,unit,time_s\n" + spike_rows("7,{u},{t}"), {}),
        ("Zelle,Zeit\n" + spike_rows("{u},{t}"), SECONDS),
        (spike_rows("{t},{u}"), SECONDS),
        (spike_rows("{u} {ms:g}"), {"time_unit": "ms"}),
        (
            "a,b,c\n" + spike_rows("{i},{t},{u}"),
            SECONDS | {"time_column": "b", "unit_columns": "2"},
        ),
        ("0,1,2\n0.012,0.25,0.25\n0.731,1.48,1.1\n1.999,,\n", SECONDS),
        ("".join(" ".join(map(str, train)) + "\n" for train in TRAINS), SECONDS),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_spikes_as_people_save_them(tmp_path, content, options):
    assert_spikes(open_recording(text(tmp_path, content), **options))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    content = "Unit;Time (µs)\n" + spike_rows("é{u};{ms:g}000")
    recording = open_recording(text(tmp_path, content, encoding=encoding))
    assert_spikes(recording, ["é0", "é1", "é2"])
    assert ("--encoding" in notes(recording)) == (encoding == "cp1252")


def test_a_named_encoding_and_gzip(tmp_path):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(("unit,time_s\n" + spike_rows("Ж{u},{t}")).encode("cp1251")))
    assert_spikes(open_recording(path, encoding="cp1251"), ["Ж0", "Ж1", "Ж2"])


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        (["10", "9"], [9, 10]),
        (["01", "1"], ["01", "1"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["#1", "=A1"], ["#1", "=A1"]),
        (["1e2", "100"], ["100", "1e2"]),
        (['"a,b"', "9007199254740993"], ["9007199254740993", "a,b"]),
    ],
)
def test_ids_stay_apart(tmp_path, labels, ids):
    content = "unit,time_s\n" + "".join(f"{label},{at}.5\n" for at, label in enumerate(labels * 2))
    assert open_recording(text(tmp_path, content)).unit_ids.tolist() == ids


def test_two_unnamed_columns_of_whole_numbers(tmp_path):
    options = {"time_unit": "samples", "sample_rate_hz": 10}
    by_unit = text(tmp_path, "5,1\n9,1\n2,2\n7,2\n3,3\n")
    assert all_spikes(open_recording(by_unit, **options))[1] == [2, 3, 1, 2, 1]
    two_trains = text(tmp_path, "".join(f"{at**2},{at**3 + 1}\n" for at in range(1, 10)))
    assert open_recording(two_trains, **options).unit_ids.tolist() == [0, 1]


def test_spikes_with_a_third_unnamed_column_are_not_taken_for_voltage(tmp_path):
    path = text(tmp_path, spike_rows("{u},{ms:g},0.5"))
    assert "--time-column" in refusal(path, time_unit="samples", sample_rate_hz=RATE_HZ)
    assert_spikes(open_recording(path, time_unit="ms", time_column="1", unit_columns="0"))


def test_units_numbered_within_channels_are_not_merged(tmp_path):
    path = text(tmp_path, "Channel,Unit,Timestamp (s)\n1,1,0.5\n2,1,0.75\n1,2,0.8\n")
    assert "--unit-columns Channel,Unit" in refusal(path)
    assert all_spikes(open_recording(path, unit_columns="Channel,Unit"))[1] == ["1-1", "2-1", "1-2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit,time\n1,0.5\n", "pass --time-unit"),
        (CLEAN + "1,soon\n", "line 9 has 'soon' in column time_s"),
        (CLEAN + "1,\n", "1 NaN"),
        (CLEAN.replace("0.012", "#DIV/0!"), "line 2 has '#DIV/0!'"),
        (CLEAN.replace("0,0.012", "#REF!,0.012"), "line 2 has no id"),
        ("unit,time_s\nc1,about 1\nc2,2.5\nc3,3.5\n", "line 2 has 'about 1'"),
        ("unit,time_s\nc1,\nc2,2.5\nc3,3.5\n", "1 NaN"),
        ("about 0.5,1\n0.75,2\n1.5,1\n", "line 1 has 'about 0.5'"),
        ("unit\tsample\n1\t2.464\n2\t3.125\n", "2.464 could be read two ways"),
        (CLEAN + ",2.5\n", "line 9 has no id"),
        (CLEAN + "1,2,5\n", "line 9 has 3 values for 2 columns"),
        (CLEAN + "Total,7\n", "line 9 is a summary"),
        ("# 1 unit, 2 spikes\n", "no row with a number"),
        ("unit,time_s\n", "no row with a number"),
        ("time_s\n0.1\n0.35\n", "no unit ids"),
        ("unit,time_s,time_ms\n1,0.5,500\n", "could be any of time_s, time_ms"),
        ("trial,unit,time_s\n1,1,0.5\n2,1,0.25\n", "line 3 starts another trial"),
        ("unit;time_ms\n1;1,250\n2;3,500\n", "1,250 could be read two ways"),
        ("unit;time_ms\n1;950\n2;1.200\n", "1.200 could be read two ways"),
        ("time_s,a,b\n0,1.5,2.5\n0.1,1.5,2.5\n0.1,1.5,2.5\n", "goes from 0.1 to 0.1"),
        ("a,b\n1.5,2.5\n0.5,1.25\n", "pass --sample-rate"),
        ("time_s,channel,voltage\n0,a,1\n0,b,1\n1,a,1\n", "every channel at every time"),
        ("\0\0\0\0binary\0\0\0\0", "not text"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_what_is_faulty_or_ambiguous_is_refused_with_its_cause(tmp_path, content, message):
    assert message in refusal(text(tmp_path, content))


@pytest.mark.parametrize(("decimal", "time_s"), [(",", 0.00125), (".", 1.25)])
def test_the_decimal_option_settles_a_doubt(tmp_path, decimal, time_s):
    path = text(tmp_path, "unit;time_ms\n1;1,250\n")
    assert all_spikes(open_recording(path, decimal=decimal))[0] == [time_s]


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1 234,5", ",", 1234.5),
        ("\u22121,5E-3", ",", -0.0015),
        ("1,23", ".", None),
        (".", ".", None),
    ],
)
def test_numerals(cell, decimal, value):
    assert to_number(cell, decimal) == value


BY_CHANNEL = "".join(voltage_rows(f"{{t}},{name},{{{at}}}") for at, name in enumerate("abc"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Time (s),a (mV),b (mV),c (mV)\n" + voltage_rows("{t},{0},{1},{2}"), {}),
        ("t;a;b;c\nms;mV;mV;mV\n" + voltage_rows("{i},0;{0},0;{1},0;{2},0"), {}),
        ("TIME (MS),a (MV),b (MV),c (MV)\n" + voltage_rows("{i},{0},{1},{2}"), {}),
        ("a_mV,b_mV,c_mV\n" + voltage_rows("{0},{1},{2}"), {"sample_rate_hz": RATE_HZ}),
        ("time_s,cell,Vm (mV)\n" + voltage_rows("{t},a,{0}\n{t},b,{1}\n{t},c,{2}"), {}),
        ("time_s,channel,voltage_mV\n" + BY_CHANNEL, {}),
        ("time_s,electrode,signal_mV\n" + BY_CHANNEL, {}),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_voltage_wide_and_long(tmp_path, content, options):
    recording = open_recording(text(tmp_path, content), **options)
    assert_voltage(recording)
    assert recording.spec.channel_names == ("a", "b", "c")
    assert recording.spec.voltage_unit == "mV"


@pytest.mark.parametrize(
    ("content", "options", "channels"),
    [
        (voltage_rows("{t}\t{0}\t{1}\t{2}"), SECONDS, 3),
        (voltage_rows("{t}\t{0}"), SECONDS, 1),
        (voltage_rows("{0},{1}"), {"sample_rate_hz": RATE_HZ}, 2),
        (voltage_rows("{0}"), {"sample_rate_hz": RATE_HZ}, 1),
        (",0,1,2\n" + voltage_rows("{i},{0}.0,{1}.0,{2}.0"), {"sample_rate_hz": RATE_HZ}, 3),
        ("time_s,a,b,Remarks\n" + voltage_rows("{t},{0},{1},fine"), {}, 2),
        ("time_s,0,1\n" + voltage_rows("{t},{0},{1}"), {}, 2),
        ("time_s,channel1\n" + voltage_rows("{t},{0}"), {}, 1),
        ("time_s,cell\n" + voltage_rows("{t},{0}"), {}, 1),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_voltage_with_few_clues(tmp_path, content, options, channels):
    assert_voltage(open_recording(text(tmp_path, content), **options), VOLTAGE[:, :channels])


def test_voltage_with_a_row_a_channel_needs_the_transpose(tmp_path):
    np.savetxt(tmp_path / "a.csv", VOLTAGE.T, "%d", ",")
    assert "--transpose" in refusal(tmp_path / "a.csv", sample_rate_hz=RATE_HZ)
    assert_voltage(open_recording(tmp_path / "a.csv", sample_rate_hz=RATE_HZ, transpose=True))


def test_empty_voltage_cells_are_missing_values_and_names_pair_with_units(tmp_path):
    voltage = text(tmp_path, "time_s,b,a\n0,1.5,\n0.001,NA,2.5\n0.002,1,2\n")
    spikes = text(tmp_path, "unit,time_s\na,0.001\nb,0.002\n", "spikes.csv")
    recording = open_recording(voltage, spikes=spikes)
    assert_voltage(recording, [[1.5, np.nan], [np.nan, 2.5], [1, 2]])
    assert recording.spec.channel_units == ("b", "a")
