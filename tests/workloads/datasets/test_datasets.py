import gzip
import os
import pickle
import struct

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.dataset import generated_dataset, open_dataset
from shiftbnn.workloads.datasets.reading import Reading
from shiftbnn.workloads.graph import Shape

GREY, COLOUR = Shape(1, 5, 4), Shape(3, 32, 32)
IMAGES = np.random.default_rng(0).integers(0, 256, (6, 5, 4), np.uint8)
PLANES = np.random.default_rng(1).integers(0, 256, (6, *COLOUR), np.uint8)
LABELS = np.uint8([3, 1, 4, 1, 5, 9])
IMAGE_FILE, LABEL_FILE = "train-images-idx3-ubyte", "train-labels-idx1-ubyte"


def idx(array):
    return struct.pack(f">I{array.ndim}I", 0x800 + array.ndim, *array.shape) + array.tobytes()


def write_idx(folder, name="{}-{}-idx{}-ubyte", pack=bytes):
    folder.mkdir(parents=True, exist_ok=True)
    for role, count in (("train", 6), ("t10k", 2)):
        for what, array in (("images", IMAGES), ("labels", LABELS)):
            (folder / name.format(role, what, array.ndim)).write_bytes(pack(idx(array[:count])))


def write_cifar(folder):
    folder.mkdir(exist_ok=True)
    names = [f"data_batch_{number}.bin" for number in range(1, 6)] + ["test_batch.bin"]
    for name, label, planes in zip(names, LABELS, PLANES, strict=True):
        (folder / name).write_bytes(bytes([label]) + planes.tobytes())


def assert_grey(split):
    inputs, labels = split.batch([5, 0])
    assert (inputs.dtype, labels.dtype) == (np.float32, np.int32)
    np.testing.assert_allclose(inputs, IMAGES[[5, 0], :, :, None] / 255, rtol=1e-6)
    assert labels.tolist() == [9, 3]


@pytest.mark.parametrize(
    ("folder", "name", "pack"),
    [
        (".", "{}-{}-idx{}-ubyte", bytes),
        (".", "{}-{}-idx{}-ubyte.gz", gzip.compress),
        (".", "{}-{}.idx{}-ubyte", bytes),
        ("raw", "{}-{}-idx{}-ubyte.gz", bytes),
        ("archive/mnist/files", "{}-{}-idx{}-ubyte", bytes),
        ("FashionMNIST/raw", "{}-{}-idx{}-ubyte", gzip.compress),
    ],
)
def test_idx(tmp_path, folder, name, pack):
    write_idx(tmp_path / folder, name, pack)
    dataset = open_dataset(tmp_path, GREY, 10)
    assert_grey(dataset.train)
    assert dataset.description.endswith("(IDX), 6 training and 2 test examples")


def test_idx_beside_the_archives_it_came_from(tmp_path):
    write_idx(tmp_path)
    write_idx(tmp_path, "{}-{}-idx{}-ubyte.gz", gzip.compress)
    write_idx(tmp_path, "{}-{}.idx{}-ubyte")
    assert_grey(open_dataset(tmp_path, GREY, 10).train)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        (IMAGE_FILE, idx(IMAGES)[:-1], "promises 120 bytes of data, but the file is truncated after 119"),
        (IMAGE_FILE, idx(IMAGES) + b"x", "but the file holds more"),
        (IMAGE_FILE, b"", "the file is truncated"),
        (IMAGE_FILE, gzip.compress(idx(IMAGES))[:-9], "the file is truncated"),
        (IMAGE_FILE, gzip.compress(idx(IMAGES))[:-8] + bytes(8), "CRC check failed"),
        (IMAGE_FILE, b"<html>Not found</html>", "not an IDX file"),
        (IMAGE_FILE, b"\0\0\x08\x03" + b"\xff" * 12, "the limit is 16 GiB"),
        (IMAGE_FILE, idx(IMAGES[:, :4]), "its examples are 4×4, but the network's input is 1×5×4"),
        (LABEL_FILE, idx(LABELS[:5]), "5 labels for 6 examples"),
        (LABEL_FILE, idx(LABELS + 1), "example 5 has the label 10, but the network's classes are 0 to 9"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_bad_idx(tmp_path, name, data, message):
    write_idx(tmp_path)
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        open_dataset(tmp_path, GREY, 10)


def test_missing_splits_and_labels(tmp_path):
    write_idx(tmp_path)
    (tmp_path / LABEL_FILE).unlink()
    with pytest.raises(InputError, match=f"{LABEL_FILE} is missing"):
        open_dataset(tmp_path, GREY, 10)
    dataset = open_dataset(tmp_path, GREY, 10, any_labels=True)
    assert (dataset.train.is_labelled, dataset.test.is_labelled) == (False, True)
    assert not open_dataset(tmp_path, GREY, 2, any_labels=True).test.is_labelled
    (tmp_path / IMAGE_FILE).unlink()
    dataset = open_dataset(tmp_path, GREY, 10)
    assert dataset.for_prediction is dataset.test
    with pytest.raises(InputError, match=f"there is no training split: {IMAGE_FILE} is missing"):
        dataset.train.batch([0])


@pytest.mark.parametrize("folder", [".", "cifar-10-batches-bin"])
def test_cifar(tmp_path, folder):
    write_cifar(tmp_path / folder)
    dataset = open_dataset(tmp_path, COLOUR, 10)
    inputs, labels = dataset.train.batch(range(5))
    assert inputs.flags.c_contiguous
    assert np.array_equal(inputs, (PLANES[:5].transpose(0, 2, 3, 1) - 128.0) / 64)
    assert [*labels, *dataset.test.labels] == LABELS.tolist()
    flat, _ = open_dataset(tmp_path, Shape(3072), 10).test.batch([0])
    np.testing.assert_allclose(flat.ravel(), PLANES[5].ravel() / 255, rtol=1e-6)


def pickled(folder, name, protocol=2, **entries):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(pickle.dumps({k.encode(): v for k, v in entries.items()}, protocol))


@pytest.mark.parametrize("protocol", [0, 2, 4, 5])
def test_cifar_10_from_torchvision_equals_the_binary_version(tmp_path, protocol):
    write_cifar(tmp_path / "binary")
    folder = tmp_path / "root" / "cifar-10-batches-py"
    folder.parent.mkdir()
    names = [f"data_batch_{number}" for number in range(1, 6)] + ["test_batch"]
    for name, label, planes in zip(names, LABELS, PLANES, strict=True):
        pickled(folder, name, protocol, data=planes.reshape(1, -1), labels=[label], filenames=[b"a.png"])
    pickled(folder, "batches.meta", protocol, label_names=[b"class%d" % number for number in range(10)])
    dataset = open_dataset(folder.parent, COLOUR, 10)
    assert dataset.fingerprint == open_dataset(tmp_path / "binary", COLOUR, 10).fingerprint
    assert dataset.class_names[9] == "class9"


def test_cifar_as_python_2_pickled_it(tmp_path):
    """Its strings are bytes, which no pickle of Python 3 has."""
    dtype = b"cnumpy\ndtype\nU\x02u1K\x00K\x01\x87R(K\x03U\x01|NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb"
    array = b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85U\x01b\x87R"
    array += b"(K\x01K\x01M\x00\x0c\x86" + dtype + b"\x89T\x00\x0c\x00\x00" + PLANES[0].tobytes() + b"tb"
    (tmp_path / "test_batch").write_bytes(b"\x80\x02}(U\x04data" + array + b"U\x06labels]K\x07au.")
    inputs, labels = open_dataset(tmp_path, COLOUR, 10).test.batch([0])
    assert np.array_equal(inputs[0] * 64 + 128, PLANES[0].transpose(1, 2, 0))
    assert labels.tolist() == [7]


def test_cifar_100_has_fine_and_coarse_labels_in_both_versions(tmp_path):
    python, binary = tmp_path / "a" / "cifar-100-python", tmp_path / "cifar-100-binary"
    python.parent.mkdir()
    binary.mkdir()
    for name in ("train", "test"):
        pickled(python, name, data=PLANES[:2].reshape(2, -1), fine_labels=[99, 40], coarse_labels=[19, 5])
        records = bytes([19, 99]) + PLANES[0].tobytes() + bytes([5, 40]) + PLANES[1].tobytes()
        (binary / f"{name}.bin").write_bytes(records)
    for folder in (python.parent, binary):
        inputs, labels = open_dataset(folder, COLOUR, 100).test.batch([0, 1])
        assert np.array_equal(inputs * 64 + 128, PLANES[:2].transpose(0, 2, 3, 1))
        coarse = open_dataset(folder, COLOUR, 20, reading=Reading(targets=("coarse_labels",)))
        assert (labels.tolist(), coarse.train.labels.tolist()) == ([99, 40], [19, 5])


def test_nothing_in_a_pickle_runs(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    pickled(tmp_path, "test_batch", data=MakesAFolder())
    with pytest.raises(InputError, match=r"test_batch: it asks to run \w+\.mkdir"):
        open_dataset(tmp_path, COLOUR, 10)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("entries", "cut", "message"),
    [
        ({"data": PLANES.reshape(6, -1)}, -9, "truncated"),
        ({"data": np.array([None])}, None, "no pickle of arrays"),
        ({"data": PLANES}, None, "no CIFAR batch"),
        ({"data": PLANES.reshape(6, -1), "labels": [b"cat"] * 6}, None, "not a list of whole numbers"),
    ],
)
def test_bad_pickles(tmp_path, entries, cut, message):
    (tmp_path / "test_batch").write_bytes(pickle.dumps(entries)[:cut])
    with pytest.raises(InputError, match=f"test_batch: .*{message}"):
        open_dataset(tmp_path, COLOUR, 10)


def test_bad_cifar(tmp_path):
    write_cifar(tmp_path)
    with pytest.raises(InputError, match=r"data_batch_3\.bin: example 0 has the label 4"):
        open_dataset(tmp_path, COLOUR, 4)
    (tmp_path / "data_batch_2.bin").write_bytes(bytes(3072))
    with pytest.raises(InputError, match=r"data_batch_2\.bin: the file is truncated"):
        open_dataset(tmp_path, COLOUR, 10)
    (tmp_path / "data_batch_2.bin").unlink()
    with pytest.raises(InputError, match=r"no training split: data_batch_2\.bin is missing"):
        open_dataset(tmp_path, COLOUR, 10).train.batch([0])


@pytest.mark.parametrize(
    "arrays",
    [
        {"x_train": IMAGES, "y_train": LABELS},
        {"train_images": IMAGES[..., None].astype(int), "train_labels": LABELS[:, None]},
        {"X": IMAGES[:, None] / 255, "y": LABELS.astype(float)},
        {"data": IMAGES.reshape(6, 20), "target": np.eye(10)[LABELS]},
    ],
)
def test_npz(tmp_path, arrays):
    np.savez_compressed(tmp_path / "set.npz", **arrays)
    assert_grey(open_dataset(tmp_path / "set.npz", GREY, 10).train)
    assert_grey(open_dataset(tmp_path, GREY, 10).for_prediction)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"arr_0": IMAGES}, "it has the arrays 'arr_0'; name them x_train"),
        ({"x_test": IMAGES}, "array 'y_test' is missing"),
        ({"x": np.array([{}]), "y": LABELS}, "it holds Python objects"),
        ({"x": IMAGES * np.nan, "y": LABELS}, "NaN or infinite"),
        ({"x": IMAGES[:0], "y": LABELS}, "not a list of numbers"),
        ({"x": IMAGES, "y": LABELS.astype(str)}, "not a list of numbers"),
        ({"x": IMAGES, "y": LABELS / 2}, "example 0 has the label 1.5"),
        ({"x": IMAGES, "y": np.ones((6, 10))}, "give class numbers or one-hot rows"),
    ],
)
def test_bad_npz(tmp_path, arrays, message):
    np.savez(tmp_path / "set.npz", **arrays)
    with pytest.raises(InputError, match=f"set.npz: .*{message}"):
        open_dataset(tmp_path, GREY, 10)


def test_damaged_npz(tmp_path):
    path = tmp_path / "set.npz"
    np.savez_compressed(path, x=IMAGES, y=LABELS)
    intact = path.read_bytes()
    for place in range(0, len(intact), 3):
        for damaged in (intact[:place], intact[:place] + bytes([intact[place] ^ 0xFF]) + intact[place + 1 :]):
            path.write_bytes(damaged)
            try:
                assert_grey(open_dataset(path, GREY, 10).train)
            except InputError as error:
                assert "set.npz" in str(error)


def test_paths_that_hold_no_single_dataset(tmp_path):
    with pytest.raises(InputError, match="absent: cannot read it: No such file"):
        open_dataset(tmp_path / "absent", GREY, 10)
    with pytest.raises(InputError, match="no dataset found; expected IDX"):
        open_dataset(tmp_path, GREY, 10)
    write_idx(tmp_path / "MNIST" / "raw")
    write_idx(tmp_path / "KMNIST" / "raw")
    with pytest.raises(InputError, match="several datasets"):
        open_dataset(tmp_path, GREY, 10)
    with pytest.raises(InputError, match="give the folder"):
        open_dataset(tmp_path / "MNIST" / "raw" / IMAGE_FILE, GREY, 10)


def test_subsets_and_fingerprints(tmp_path):
    write_idx(tmp_path / "a")
    write_idx(tmp_path / "b", pack=gzip.compress)
    first, second = (open_dataset(tmp_path / name, GREY, 10) for name in "ab")
    assert first.fingerprint == second.fingerprint
    (tmp_path / "b" / IMAGE_FILE).write_bytes(idx(IMAGES ^ 1))
    assert first.fingerprint != open_dataset(tmp_path / "b", GREY, 10).fingerprint
    part = first.train.subset([5, 4, 2]).subset([2, 0])
    assert (len(part), part.labels.tolist(), part.name_of(0)) == (2, [4, 9], "2")
    assert np.array_equal(part.batch([1])[0], first.train.batch([5])[0])
    assert part.fingerprint != first.train.fingerprint


@pytest.mark.parametrize("shape", [Shape(1, 28, 28), Shape(3, 9, 5), Shape(20)])
def test_generated_data_can_be_learnt(shape):
    dataset = generated_dataset(shape, 1000, seed=1)
    (train, labels), (test, truth) = (s.batch(range(200)) for s in (dataset.train, dataset.test))
    assert train.shape == (200, shape.height, shape.width, shape.channels)
    assert len({example.tobytes() for example in (*train, *test)}) == 400
    means = np.stack([train[labels == label].mean(axis=0) for label in range(10)])
    assert np.array_equal(((test[:, None] - means) ** 2).sum(axis=(2, 3, 4)).argmin(axis=1), truth)


def test_generated_data_depends_on_the_seed_alone():
    first, again, other = (generated_dataset(Shape(3, 224, 224), 10, seed) for seed in (1, 1, 2))
    assert np.array_equal(first.train.batch([3, 7])[0][1:], again.train.batch([7])[0])
    assert not np.array_equal(first.train.batch([7])[0], other.train.batch([7])[0])
    assert first.fingerprint == again.fingerprint != other.fingerprint
