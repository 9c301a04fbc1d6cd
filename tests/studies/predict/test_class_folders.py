"""Which class a folder of images stands for, when a checkpoint predicts it."""

import pytest
from PIL import Image

from shiftbnn import predict, train
from support.training import SETTINGS, stripes, tiny_network, write_dataset


def write_folders(root, names):
    """`names` has a folder for each class that is wanted."""
    for number, (image, label) in enumerate(zip(*stripes(6), strict=True)):
        if label in names:
            (root / names[label]).mkdir(parents=True, exist_ok=True)
            Image.fromarray(image).save(root / names[label] / f"{number}.png")
    return root


def labels_for(folder, training_data, names):
    checkpoint = folder / "run.ckpt"
    train(tiny_network(), data=training_data, steps=1, settings=SETTINGS, checkpoint=checkpoint)
    return predict(checkpoint, write_folders(folder / "new", names)).data.split.labels.tolist()


@pytest.mark.parametrize("names", [{1: "1", 2: "2"}, {1: "001", 2: "002"}])
def test_numbered_folders_are_the_classes_of_a_set_that_had_only_numbers(tmp_path, names):
    assert labels_for(tmp_path, write_dataset(tmp_path / "set.npz"), names) == [1, 1, 2, 2]


def test_named_folders_keep_their_numbers_when_one_is_absent(tmp_path):
    whole = write_folders(tmp_path / "whole", {0: "ant", 1: "bee", 2: "cat"})
    assert labels_for(tmp_path, whole, {0: "ant", 2: "cat"}) == [0, 0, 2, 2]
