"""Tables as people and spreadsheets write them: the right value, or a message with the cause."""

import csv
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import simulate
from tests.support.tables import SAMPLES, SPELLINGS
from workbench import api
from workbench.core.signal.montage import montage_traces
from workbench.io import formats
from workbench.io.tables import reading
from workbench.io.tables.numbers import number, tidied
from workbench.io.tables.writing import write_table
from workbench.io.vendors import sss_files

RECORDING = simulate.recording_of(simulate.plain_raw(np.ones((2, 2000)), names=["Fp1", "F7"]))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="x.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def event_rows(path):
    events = formats.read_events(path, RECORDING)
    return np.c_[events.samples, events.durations, events.codes].tolist()


def marks(path):
    return [(a.onset, a.duration, a.label) for a in api.annotate(RECORDING, file=path).annotations]


TIMED = [
    "Onset (ms),Duration (ms),{}\n500,10,3\n1250,0,4\n",
    "onset [s],duration_ms,{}\n0.5,10,3\n1.25,n/a,4\n",
    "Time in ms\tLength/sec\t{}\n500\t0,01\t3\n1\u00a0250\t0\t4\n",
    "start_s,end_ms,{}\n0.5,510,3\n1.25,,4\n",
    "onset (\u00b5s);duration_s;{}\n500.000,0;0,01;3\n1.250.000;0;4\n",
    'onset_ms,duration_ms,{}\n500,10,3\n"1,250.0",0,4\n',
    'onset_ms,duration_ms,{},total\n500,10,3,"2,000.5"\n"1,250",0,4,1\n',
    'sep=;\n"onset";"duration";"{}";\n"0,5";"0,01";"3";\n"1,25";"0";"4";\n',
    'Onset\n\n"Onset\n(s)",duration,{}\n.5,1E\u22122,3\n\uff11.25,\u22120,4',
    "onset  duration  {}\n0.5    0.01      3\n1.25   0         4\n",
    "onset,duration,{0}\n0.5,0.01,3\n\ufeffonset,duration,{0},\n#9,9,9\n1.25,0,4\n",
]


@pytest.mark.parametrize("text", TIMED)
def test_units_and_separators_in_events_annotations_and_spikes(saved, text):
    assert event_rows(saved(text.format("value"), "x.txt")) == [[250, 5, 3], [625, 0, 4]]
    found = marks(saved(text.format("label")))
    np.testing.assert_allclose([each[:2] for each in found], [(0.5, 0.01), (1.25, 0)], atol=1e-12)
    spikes = api.import_spikes(RECORDING, saved(text.format("score")))
    assert np.c_[spikes.samples, spikes.scores].tolist() == [[250, 3], [625, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,{}\n2,1\n500,1\n1250,1\n", "line 3.*name the column onset_ms"),
        ("onset_ms,duration,{}\n500,10,1\n", "duration_s or duration_ms"),
        ("onset_ms;{}\n500;1\n1.250;1\n", "line 3: the point in '1.250' may mark"),
        ("onset_ms\t{}\n500\t1\n1.250\t1\n", "line 3: the point in '1.250' may mark"),
        ("onset_ms\t{}\n500,5\t1\n1.251\t1\n", "line 3: the point in '1.251' may mark"),
        ('onset_ms,{}\n0.5,1\n"1,250",1\n', "line 3: the comma in '1,250' may mark"),
        ('onset,{}\n1,1\n2,"1\n3,1\n', "line 3: a quote opens and never closes"),
        ("onset,{}\nms,-\n1,1\n", "line 2: 'ms' under 'onset'"),
        ("onset,end_s,{}\n2,1,1\n", "line 2: the duration is negative"),
        ("time,{}\n1,1\n", "onset .in s; or onset_ms"),
    ],
)
def test_what_is_doubtful_is_refused(saved, text, cause):
    for read, title in (event_rows, "value"), (marks, "label"):
        with pytest.raises(api.FileError, match=cause):
            read(saved(text.format(title)))


@pytest.mark.parametrize(
    ("text", "words", "count"),
    [
        ("onset,Duration (frames),value\n1,3,1\n", "'Duration .frames.' .* was not read", 1),
        ("onset,value\n1,0\n2,1\n", "code 0", 1),
        ("onset,value\n1,N/A\n2,1\nNaN,1\n", "2 rows", 1),
        ("onset,value,trial_type\n1,1,a\n2,2", "cut short", 2),
        ('onset\tvalue\ttrial_type\n1\t1\t"a\n2\t2\tb"\n', "line 2: a quoted cell", 1),
    ],
)
def test_what_is_left_out_is_said(saved, text, words, count):
    with pytest.warns(api.WorkbenchWarning, match=words):
        assert len(event_rows(saved(text))) == count


def test_codes_may_be_words_or_look_negative(saved):
    events = formats.read_events(saved("onset,value\n1,right\n2,left\n"), RECORDING)
    assert (events.codes.tolist(), events.names) == ([2, 1], {"1": "left", "2": "right"})
    rows = event_rows(saved("5 0 -32765\n9 0 -2147483647\n", "x.eve"))
    assert rows == [[5, 0, 32771], [9, 0, 2**31 + 1]]


@pytest.mark.parametrize("name", ["x.xlsx", "x.csv"])
def test_a_workbook_is_named_as_one(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    for read in event_rows, marks, api.read, api.read_recipe:
        with pytest.raises(api.FileError, match=r"workbook.*CSV"):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "label"),
    [("Töne é".encode("cp1252"), "Töne é"), ("棘波".encode() + b"\xe9", "棘波é")],
)
def test_a_stray_byte_garbles_nothing_else(saved, content, label):
    with pytest.warns(api.WorkbenchWarning, match="save it as UTF-8"):
        assert marks(saved(b"onset,label\n1," + content)) == [(1, 0, label)]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spikes_regions_and_maps_in_each_spelling(saved, spelling):
    def read(name):
        return api.read(saved(SPELLINGS[spelling](SAMPLES[name])))

    assert read("spikes.csv").samples.tolist() == [750, 1125]
    assert [each.weights.tolist() for each in read("regions.csv").items] == [[0.5, 1], [0.25]]
    assert read("map.csv").values.tolist() == [1234.5, 0.002]


def test_a_name_may_start_like_a_comment(saved):
    text = SAMPLES["regions.csv"].replace("M1", "# a note,,,\n#2")
    assert api.read(saved(text)).names == ("A1", "#2")


def test_dipoles_in_another_unit_or_frame_are_refused(saved):
    titles = "time_ms,x_mm,y_mm,z_mm,qx_nAm,qy_nAm,qz_nAm,g (%),frame\n"
    assert api.read(saved(f"{titles}90,\u221252,8,60,1,2,3,95 %,Head")).goodness == [0.95]
    with pytest.raises(api.FileError, match="Convert the positions to mm"):
        api.read(saved(f"{titles}90,-0.052,0.008,0.06,1,2,3,95,head"))
    with pytest.raises(api.FileError, match="head frame, not 'mri'"):
        api.read(saved(f"{titles}90,-52,8,60,1,2,3,95,mri"))


@pytest.mark.parametrize(
    ("old", "new"), [("q1 q2 q3 q4 q5 q6", "q4 q5 q6 q1 q2 q3"), ("me", "me (ms)")]
)
def test_head_positions_in_another_order_or_unit_are_refused(saved, old, new):
    with pytest.raises(api.FileError, match="line 1: the columns must be"):
        api.read(saved(SAMPLES["head.pos"].replace(old, new), "x.pos"))


def test_a_calibration_that_went_through_a_spreadsheet(saved):
    text = SAMPLES["sss_cal.dat"].translate(str.maketrans(" .-", ";,\u2212"))
    ours, plain = (
        sss_files.read_calibration(saved(t, "c.dat")) for t in (text, SAMPLES["sss_cal.dat"])
    )
    np.testing.assert_equal(vars(ours), vars(plain))


@pytest.mark.parametrize(
    ("new", "hint"),
    [
        ("\u201c90\u201d", "straight quotes"),
        ("90,5", "a point"),
        ("90 ms", "unit"),
        ("\u221290", "minus"),
    ],
)
def test_slips_in_a_recipe_are_named(saved, new, hint):
    with pytest.raises(api.InputError, match=f"line 12.*{hint}"):
        api.read_recipe(saved(SAMPLES["recipe.toml"].replace("90", new), "x.toml"))


@pytest.mark.parametrize("line", ["Fp1\u2013F7", "Fp1\u00a0-\u00a0F7", "fp1 \u2212 f7"])
def test_a_montage_may_be_typed_as_it_is_shown(line):
    [trace] = montage_traces(RECORDING.sensors, [line])
    assert (trace.row, trace.reference) == (0, (1,))


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", "\u00a0,", "'.", "\u202f."]))
def test_a_grouped_number_with_decimals_has_its_value(hundredths, style):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.-", f"{style}\u2212"))
    assert number(tidied(text)) == hundredths / 100


TEXTS = st.text("=+-@'\",;\t\r\n#\uff1da1棘<", max_size=6)


@given(
    st.lists(st.tuples(TEXTS, TEXTS), min_size=1, max_size=5), st.sampled_from(["x.csv", "x.tsv"])
)
def test_text_stays_one_cell_and_is_never_a_formula(tmp_path, rows, name):
    write_table(tmp_path / name, ["n", "=a", "b"], [(np.float32(-1.5), *row) for row in rows])
    with (tmp_path / name).open(encoding="utf-8", newline="") as file:
        titles, *cells = csv.reader(file, delimiter="," if name == "x.csv" else "\t")
    assert titles == ["n", "'=a", "b"]
    for (first, *written), texts in zip(cells, rows, strict=True):
        assert first == "-1.5"
        for cell, text in zip(written, texts, strict=True):
            assert cell in (text, f"'{text}")
            assert not cell.startswith(tuple("=+-@\t\r\n\uff1d"))


@given(st.lists(st.text("=+-@'\",;\t#a棘<", min_size=1, max_size=6), min_size=1, max_size=5))
def test_written_text_reads_back(tmp_path, texts):
    write_table(tmp_path / "x.csv", ["n", "text"], enumerate(texts))
    assert reading.read_table(tmp_path / "x.csv", {"n"}.issubset, []).texts("text") == texts
