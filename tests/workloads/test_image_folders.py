import numpy as np
import pytest
from PIL import Image

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.dataset import open_dataset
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
