import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.dataset import open_dataset
from shiftbnn.workloads.datasets.reading import READING_OF_FIRST_RELEASE
from shiftbnn.workloads.datasets.summary import Summary
from shiftbnn.workloads.graph import Shape

SHAPE = Shape(3, 4, 4)


def write(root, *names, image=None, **options):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (image or Image.new("RGB", (9, 7), (192, 128, 0))).save(root / name, **options)


def test_splits_share_the_training_splits_classes(tmp_path):
    write(tmp_path, "train/dog/1.png", "train/cat/deep/2.JPEG", "train/.cache/3.png")
    write(tmp_path, "val/dog/4.bmp", "test/unlabelled.png")
    (tmp_path / "train" / "cat" / "notes.txt").touch()
    (tmp_path / "train" / "cat" / "loop").symlink_to(tmp_path / "train")
    dataset = open_dataset(tmp_path, SHAPE, 10)
    assert dataset.class_names == ("cat", "dog")
    assert (dataset.train.labels.tolist(), dataset.test.labels.tolist()) == ([0, 1], [1])
    assert dataset.train.name_of(0) == "cat/deep/2.JPEG"
    assert np.array_equal(dataset.test.batch([0])[0], np.broadcast_to([1, 0, -2], (1, 4, 4, 3)))


def test_images_are_turned_upright_and_cropped_to_the_centre(tmp_path):
    pixels = np.arange(32, dtype=np.uint8).reshape(4, 8)
    write(tmp_path, "a/1.png", image=Image.fromarray(pixels))
    write(tmp_path, "a/2.png", image=Image.fromarray(pixels.astype(np.uint16) * 257))
    exif = Image.Exif()
    exif[0x0112] = 3  # upside down
    write(tmp_path, "a/3.png", image=Image.fromarray(pixels[::-1, ::-1]), exif=exif)
    inputs, _ = open_dataset(tmp_path, Shape(1, 4, 4), 1).train.batch(range(3))
    assert np.array_equal(np.rint(inputs[..., 0] * 255), [pixels[:, 2:6]] * 3)


def test_an_image_is_read_only_when_it_is_used(tmp_path):
    write(tmp_path, "a/1.png", "b/2.png")
    (tmp_path / "b" / "2.png").write_bytes((tmp_path / "b" / "2.png").read_bytes()[:50])
    split = open_dataset(tmp_path, SHAPE, 2).train
    assert split.batch([0])[1].tolist() == [0]
    with pytest.raises(InputError, match=r"2\.png: the image cannot be read"):
        split.batch([1])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["1.png"], r"1\.png has no label; put each image in a sub-folder"),
        (["a/1.png", "b/1.png", "c/1.png"], "3 class folders, but the network has 2 classes"),
        (["train/a/1.png", "test/b/1.png"], "test/b: the training split has no class of this name"),
    ],
)
def test_labels_that_do_not_fit_serve_only_for_prediction(tmp_path, names, message):
    write(tmp_path, *names)
    with pytest.raises(InputError, match=message):
        open_dataset(tmp_path, SHAPE, 2)
    split = open_dataset(tmp_path, SHAPE, 2, any_labels=True).for_prediction
    assert not split.is_labelled
    assert split.batch([0])[0].shape == (1, 4, 4, 3)


def test_an_unsorted_validation_folder_does_not_stop_training(tmp_path):
    write(tmp_path, "train/a/1.png", "val/2.png")
    dataset = open_dataset(tmp_path, SHAPE, 2)
    assert (dataset.has_train, dataset.has_test) == (True, False)
    with pytest.raises(InputError, match=r"no test split: .*2\.png has no label"):
        dataset.test.batch([0])


@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("archive/digits_png/train", "archive/digits_png/test"),
        ("seg_train/seg_train", "seg_test/seg_test"),
        ("set/Training Data", "set/ValidationSet"),
        ("train2017/images", "val2017/images"),
    ],
)
def test_splits_are_found_under_wrappers_and_other_names(tmp_path, train, test):
    write(tmp_path, f"{train}/cat/1.png", f"{train}/dog/2.png", f"{train}/dog/3.png", f"{test}/dog/4.png")
    write(tmp_path, "docs/figure.png", "seg_pred/seg_pred/5.png", "__MACOSX/train/cat/6.png")
    dataset = open_dataset(tmp_path, SHAPE, 2)
    assert dataset.class_names == ("cat", "dog")
    assert (dataset.train.labels.tolist(), dataset.test.labels.tolist()) == ([0, 1, 1], [1])
    assert dataset.warnings[0].startswith("skipped 2 images outside")


@pytest.mark.parametrize("wrapper", [".", "archive/vehicles", "train"])
@pytest.mark.parametrize(
    "classes", [("bus", "train"), ("car", "test_tube", "train"), ("bullet_train", "freight_train")]
)
def test_a_class_may_be_named_like_a_split(tmp_path, wrapper, classes):
    write(tmp_path / wrapper, *(f"{name}/1.png" for name in classes))
    dataset = open_dataset(tmp_path, SHAPE, 3)
    assert (dataset.class_names, len(dataset.train), dataset.has_test) == (classes, len(classes), False)


def test_two_sets_in_one_folder_are_not_two_classes(tmp_path):
    write(
        tmp_path,
        *(f"{name}/{split}/{label}/1.png" for name in "ab" for split in ("train", "val") for label in "xy"),
    )
    with pytest.raises(InputError, match="several datasets"):
        open_dataset(tmp_path, SHAPE, 2)


PICTURE = np.arange(16, dtype=np.uint8).reshape(4, 4) * 17


def grey(root, **options):
    split = open_dataset(root, Shape(1, 4, 4), 2, **options).train
    return np.rint(split.batch(range(len(split)))[0][..., 0] * 255)


@pytest.mark.parametrize(
    "values",
    [
        PICTURE.astype(np.uint16),
        PICTURE.astype(np.uint16) // 17 * 273,  # 12 bits
        PICTURE.astype(np.uint16) * 257,
        PICTURE.astype(np.int32) * 8 - 1000,
        PICTURE.astype(np.float32) / 255,
        PICTURE.astype(np.float32) / 1e6,
        PICTURE.astype(np.float32),
        np.dstack([0 * PICTURE] * 3 + [PICTURE]),  # black ink
        np.dstack([0 * PICTURE + 255] * 3 + [PICTURE]),  # white ink
        np.dstack([0 * PICTURE, PICTURE]),
        np.dstack([PICTURE] * 3 + [0 * PICTURE]),  # an alpha channel that was never filled
    ],
    ids=lambda values: f"{values.dtype}-{values.max():g}-{values.shape}",
)
def test_deep_and_transparent_images_show_their_content(tmp_path, values):
    write(tmp_path, "a/1.tif", image=Image.fromarray(values))
    assert np.array_equal(grey(tmp_path)[0], PICTURE)


def test_a_cut_out_stands_on_white(tmp_path):
    palette = Image.fromarray((PICTURE > 99).astype(np.uint8)).convert("P")
    palette.putpalette([0, 0, 0, 50, 50, 50])
    write(tmp_path, "a/1.png", "a/2.gif", image=palette, transparency=0)
    assert np.array_equal(grey(tmp_path), [np.where(PICTURE > 99, 50, 255)] * 2)


def test_16_bit_colour_keeps_its_low_bytes(tmp_path):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    rows = b"".join(b"\0" + row.repeat(3).astype(">u2").tobytes() for row in PICTURE)
    chunks = (b"IHDR" + struct.pack(">2I5B", 4, 4, 16, 2, 0, 0, 0), b"IDAT" + zlib.compress(rows), b"IEND")
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "1.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks)))
    assert np.array_equal(grey(tmp_path)[0], PICTURE)


def test_deep_images_share_one_range_that_later_sets_keep(tmp_path):
    write(tmp_path, "both/a/1.png", image=Image.fromarray(PICTURE.astype(np.uint16) * 4))
    write(tmp_path, "both/b/2.png", "dark/b/2.png", image=Image.fromarray(PICTURE.astype(np.uint16)))
    reading = open_dataset(tmp_path / "both", Shape(1, 4, 4), 2).reading
    assert grey(tmp_path / "both").max(axis=(1, 2)).tolist() == [254, 64]
    assert grey(tmp_path / "dark", reading=reading).max() == 64
    assert grey(tmp_path / "both", reading=READING_OF_FIRST_RELEASE).max() == 3


def test_whatever_pillow_reads_counts_and_the_rest_is_counted(tmp_path):
    write(tmp_path, "a/1.tga", "a/2.pcx")
    write(tmp_path, "a/3.jfif", "a/4", "a/5.download", format="JPEG")
    for name in ("notes.txt", "boxes.xml", "more.xml", "drawing.eps"):
        (tmp_path / "a" / name).write_text("%!PS-Adobe-3.0")
    dataset = open_dataset(tmp_path, SHAPE, 2)
    assert np.allclose(dataset.train.batch(range(5))[0], [1, 0, -2], atol=0.1)
    assert dataset.warnings == ("skipped 4 files that cannot be read as images: 2 .xml, 1 .eps, 1 .txt",)


def test_blank_and_equal_images_are_pointed_out(tmp_path):
    write(tmp_path, "a/1.png", "b/2.png")
    assert Summary(open_dataset(tmp_path, SHAPE, 2)).warnings == ["all of the 2 examples are blank"]
    write(tmp_path, "a/1.png", image=Image.fromarray(PICTURE))
    (warning,) = Summary(open_dataset(tmp_path, SHAPE, 2)).warnings
    assert warning == "blank inputs, of one colour: 1 of the 2 examples, such as example b/2.png"


def test_a_second_copy_of_the_set_is_no_class(tmp_path):
    write(tmp_path, "cells/ill/1.png", "cells/well/1.png", "cells/cells/ill/1.png", "cells/cells/well/1.png")
    with pytest.raises(InputError, match=r"classes twice; give .*cells/cells instead"):
        open_dataset(tmp_path, SHAPE, 10)


@pytest.mark.parametrize(
    ("folders", "doubt"),
    [
        ("colour/a colour/b grey/a grey/b", "'colour' was taken as one class"),
        ("data/set/a data/set/b set/a set/b", "data/set instead"),
        ("docs set/a set/b", "'set' was taken as one class"),
        ("cat/test cat/train dog/test dog/train", "cat were merged"),
    ],
)
def test_classes_that_may_be_whole_sets_are_pointed_out(tmp_path, folders, doubt):
    write(tmp_path, *(f"{folder}/1.png" for folder in folders.split()))
    (warning,) = open_dataset(tmp_path, SHAPE, 10).warnings
    assert doubt in warning


@pytest.mark.parametrize("folders", ["train/a train/b to_predict extra/a", "trainval/a trainval/b test/a"])
def test_the_training_split_is_found_beside_other_folders(tmp_path, folders):
    write(tmp_path, *(f"{folder}/1.png" for folder in folders.split()))
    dataset = open_dataset(tmp_path, SHAPE, 10)
    assert (dataset.class_names, dataset.train.labels.tolist()) == (("a", "b"), [0, 1])


def test_unsorted_splits_are_no_classes(tmp_path):
    write(tmp_path, "train/1.png", "test/1.png", "sample/1.png")
    with pytest.raises(InputError, match="has no label"):
        open_dataset(tmp_path, SHAPE, 10)


@pytest.mark.parametrize("mode", ["CMYK", "LAB", "YCbCr"])
def test_other_colour_spaces_feed_a_grey_input(tmp_path, mode):
    write(tmp_path, "a/1.tif", image=Image.fromarray(PICTURE).convert("RGB").convert(mode))
    assert np.allclose(grey(tmp_path)[0], PICTURE, atol=2)
