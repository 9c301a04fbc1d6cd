import gzip

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.workloads import text
from shiftbnn.workloads.datasets import table_text
from shiftbnn.workloads.datasets.dataset import open_dataset
from shiftbnn.workloads.datasets.reading import Reading, Scaling
from shiftbnn.workloads.datasets.summary import Summary
from shiftbnn.workloads.graph import Shape

TABLE = "länge,width,kind\n1.5,1200,rosé\n-0.25,3,red\n2,40,rosé\n"
VALUES = [[1.5, 1200], [-0.25, 3], [2, 40]]


def opened(folder, contents, inputs=2, outputs=3, any_labels=False, **reading):
    path = folder / "set.csv"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return open_dataset(
        path, Shape(inputs), outputs, any_labels=any_labels, reading=Reading(Scaling(), **reading)
    )


def values_of(split):
    return split.batch(range(len(split)))[0].reshape(len(split), -1).tolist()


@pytest.mark.parametrize(
    "contents",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        gzip.compress(TABLE.encode()),
        *(TABLE.replace(",", separator) for separator in (";", "\t", "|", "  ", " , ")),
        *(TABLE.replace(",", separator).replace(".", ",") for separator in ";\t"),
        TABLE.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
        TABLE.replace("1200", '"1,200.0"').replace("-0.25", "−25%").replace("40", "4E+01"),
        TABLE.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        TABLE.replace("1200", "1\xa0200"),
        *(TABLE.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n\n,,\n")),
        "sep=,\nWines of 2024\n# from the cellar, by hand\n\n" + TABLE + "# the end",
        "# " + TABLE,
        TABLE.partition("\n")[2],
        "rosé,1.5,1200\nred,-0.25,3\nrosé,2,40",
        "a,Label,b\n1.5,rosé,1200\n-0.25, red ,3\n2,rosé,40",
        "x,y,kind" + TABLE[TABLE.index("\n") :],
        ",Id,a,b,kind\n0,1,1.5,1200,rosé\n1,2,-0.25,3,red\n2,3,2,40,rosé",
    ],
)
def test_the_same_table_in_any_form(tmp_path, contents):
    dataset = opened(tmp_path, contents)
    assert values_of(dataset.train) == VALUES
    assert (dataset.class_names, dataset.train.labels.tolist()) == (("red", "rosé"), [1, 0, 1])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (TABLE.replace("40", ""), r"line 4, column 2 \(width\): the value is missing"),
        ("\n" + TABLE.replace("1.5", "NaN"), r"line 3, column 1 \(länge\): the value is missing \('NaN'\)"),
        (TABLE.replace("40", "forty"), r"line 4, column 2 \(width\): 'forty' is not a number"),
        *((TABLE.replace("40", cell), f"line 4, column 2.*{cell}") for cell in ("inf", "4_0", "1e39")),
        ("?,2,0\n1,2,1\n", "line 1, column 1: the value is missing"),
        (TABLE.replace("40", '"4,5"'), "line 4, column 2.*does not have the decimal mark"),
        (TABLE.replace("1200", "1,200"), "line 2, column 4: the cell 'rosé' lies past"),
        (TABLE.replace(",red", ""), r"line 3, column 3 \(kind\): the row ends"),
        (TABLE.replace("red", ""), r"line 3, column 3 \(kind\): the label is missing"),
        ("a,b,c\n1,2,0\n1,2,1\n2,4,total\n", "line 4, column 3.*'total' is no number"),
        ("a,b,c\n1,2,0\n1,2,77\n", "line 3, column 3.*label 77, but the network's classes are 0 to 2"),
        ("a,b,c\n1,2,0\n1,2,0.5\n", "line 3, column 3.*real targets need task=regression"),
        ("a,b,c,d\n1,2,3,0\n", "3 columns of inputs beside d, but the network's input takes 2 values"),
        ("a,b\n1,2\n", "no column of labels"),
        ("a,b,c\n", "a header and no examples"),
        ("\n\n", "empty"),
        (b"PK\3\4\0\0", "binary"),
        (gzip.compress(TABLE.encode())[:-9], "cannot read it"),
    ],
)
def test_a_bad_table_is_named_by_line_and_column(tmp_path, contents, message):
    with pytest.raises(InputError, match=f"set.csv.*{message}"):
        opened(tmp_path, contents)


def test_a_doubtful_decimal_mark_is_pointed_out(tmp_path):
    dataset = opened(tmp_path, "a;b;c\n1,250;2;0\n3;4;1\n")
    assert values_of(dataset.train)[0] == [1.25, 2]
    assert "line 2, column 1 (a): no cell shows which the decimal mark is" in dataset.warnings[0]


@pytest.mark.parametrize(
    ("labels", "names", "numbers"),
    [
        ("2 0 1.0", (), [2, 0, 1]),
        ("3 1 2", ("1", "2", "3"), [2, 0, 1]),
        ("-1 1 -1", ("-1", "1"), [0, 1, 0]),
        ("TRUE false True", (), [1, 0, 1]),
    ],
)
def test_labels_as_numbers(tmp_path, labels, names, numbers):
    dataset = opened(tmp_path, "0,1,2\n" + "".join(f"5,6,{label}\n" for label in labels.split()))
    assert (dataset.class_names, dataset.train.labels.tolist()) == (names, numbers)


def test_targets_by_heading_or_number(tmp_path):
    for targets in (("A",), ("1",)):
        assert opened(tmp_path, "a,b,label\n2,5,0\n", targets=targets).train.labels.tolist() == [2]
    both = opened(tmp_path, "a,b,c\n2.5,5,-1\n", 1, 2, targets=("c, a",), regression=True)
    assert (values_of(both.train), both.train.labels.tolist()) == ([[5]], [[-1, 2.5]])
    with pytest.raises(InputError, match="no column 'kinds' for target; did you mean 'kind'"):
        opened(tmp_path, TABLE, targets=("kinds",))


@pytest.mark.parametrize(
    "names",
    [("train.csv", "test.csv"), ("set/wine_Train.tsv", "set/wine-val.csv"), ("train/a.csv", "test/a.csv")],
)
def test_a_test_table_is_matched_by_its_headings(tmp_path, names):
    for name, contents in zip(names, (TABLE, "kind;Width;länge\nrosé;7;0,5\n"), strict=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(contents, "utf-8")
    (tmp_path / "sample_submission.csv").write_text("id,kind\n1,red\n")
    dataset = open_dataset(tmp_path, Shape(2), 2, reading=Reading(Scaling()))
    assert (values_of(dataset.test), dataset.test.labels.tolist()) == ([[0.5, 7]], [1])

    (tmp_path / names[1]).write_text("id,width,länge\n1,7,0.5\n", "utf-8")
    assert "has no column of labels" in open_dataset(tmp_path, Shape(2), 2).test_or_reason
    unlabelled = open_dataset(
        tmp_path / names[1], Shape(2), 2, any_labels=True, reading=dataset.reading
    ).train
    assert (values_of(unlabelled), unlabelled.is_labelled) == ([[0.5, 7]], False)

    (tmp_path / names[1]).write_text("width,height,kind\n7,1,red\n")
    with pytest.raises(InputError, match="no column 'länge', which the training table has"):
        open_dataset(tmp_path, Shape(2), 2)


def test_constant_columns_are_pointed_out(tmp_path):
    assert Summary(opened(tmp_path, "a,b,c\n1,7,0\n2,7,1\n")).warnings == [
        "some columns are constant in the 2 examples: b"
    ]


def test_a_bad_cell_far_down_has_its_own_line(tmp_path):
    with pytest.raises(InputError, match="line 30002, column 2"):
        opened(tmp_path, "a,b,c\n" + "1,2,0\n" * 30_000 + "1,x,0\n")


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table_text.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 8,192 MiB"):
        open_dataset(tmp_path / "huge.csv", Shape(2), 2)
    monkeypatch.setattr(table_text, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        opened(tmp_path, gzip.compress(b"1,2,0\n" * 200))
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 10)
    with pytest.raises(InputError, match="a line is longer than the limit"):
        opened(tmp_path, TABLE)


def test_a_table_of_pixels_equals_its_arrays(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (4, 64), np.uint8)
    np.savez(tmp_path / "set.npz", x=pixels, y=[0, 1, 2, 0])
    header = ",".join(["label", *(f"pixel{n}" for n in range(64))])
    np.savetxt(tmp_path / "set.csv", np.c_[[0, 1, 2, 0], pixels], delimiter=",", header=header)
    for shape in (Shape(1, 8, 8), Shape(64)):
        table, arrays = (open_dataset(tmp_path / f"set.{kind}", shape, 3) for kind in ("csv", "npz"))
        assert table.fingerprint == arrays.fingerprint
        assert np.allclose(values_of(table.train), pixels / 255)


@pytest.mark.parametrize("name", ["PassengerId", "customer_id", "Patient ID", "No", "Serial No."])
def test_a_first_column_of_row_names_is_no_input(tmp_path, name):
    assert values_of(opened(tmp_path, f"{name},a,b,kind\n1,5,6,red\n").train) == [[5, 6]]


@pytest.mark.parametrize("name", ["acid", "NO", "humid", "piano"])
def test_a_first_column_that_only_sounds_so_is_an_input(tmp_path, name):
    assert values_of(opened(tmp_path, f"{name},b,kind\n5,6,red\n").train) == [[5, 6]]


def test_a_last_id_is_no_label(tmp_path):
    split = opened(tmp_path, "a,b,grade,id\n5,6,2,0\n").train
    assert (values_of(split), split.labels.tolist()) == ([[5, 6]], [2])


def test_an_input_that_counts_the_rows_is_pointed_out(tmp_path):
    (warning,) = opened(tmp_path, "".join(f"{row % 3},{row},{row // 15}\n" for row in range(30))).warnings
    assert warning.startswith("column 2 of")


def test_a_target_outranks_a_feature_named_class(tmp_path):
    assert opened(tmp_path, "class,age,target\n2,30,1\n").train.labels.tolist() == [1]


def test_the_training_table_settles_a_doubtful_decimal_mark(tmp_path):
    (tmp_path / "train.tsv").write_text("a\tb\tlabel\n1,5\t2\t0\n")
    (tmp_path / "test.tsv").write_text("a\tb\tlabel\n1,250\t2\t0\n")
    assert values_of(open_dataset(tmp_path, Shape(2), 2, reading=Reading(Scaling())).test) == [[1.25, 2]]


def test_a_validation_table_that_stands_in_for_the_test_table_is_named(tmp_path):
    for name, rows in (("train", 4), ("val", 2), ("test", 3)):
        (tmp_path / f"{name}.csv").write_text("a,b,label\n" + "0.5,7,0\n1.5,2,1\n" * rows)
    dataset = open_dataset(tmp_path, Shape(2), 2)
    assert len(dataset.test) == 4
    assert any("val.csv is scored as the test split" in warning for warning in dataset.warnings)
