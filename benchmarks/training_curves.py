"""Draws the manual's training curves: B-MLP on MNIST, for three epochs with one sample."""

import argparse

import pages

import shiftbnn
from shiftbnn.studies.train.plot import curves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mnist", metavar="DIR")
    data = parser.parse_args().mnist
    result = shiftbnn.train("b-mlp", samples=1, batch=16, data=data, epochs=3, eval_every=1250, log_every=125)
    title = "b-mlp on shift-bnn: 1 sample, 16 bits"
    pages.write_picture(curves(result.rows, title, result.eval_split, "accuracy"), "training")
    print(f"test accuracy {result.test_accuracy:.2%}")


if __name__ == "__main__":
    main()
