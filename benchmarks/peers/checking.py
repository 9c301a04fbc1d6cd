"""What the checks against PyTorch and onnxruntime share. They run in the peers' environment."""

import argparse
import json
import subprocess
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import torch
from numpy.typing import NDArray

EXPORTERS = {"script": False, "dynamo": True}


class Checks:
    """Parses the command line, runs shiftbnn, and counts the checks that fail."""

    def __init__(self, summary: str | None) -> None:
        parser = argparse.ArgumentParser(description=summary)
        parser.add_argument("folder", type=Path, help="for the models; those that are there are used again")
        parser.add_argument(
            "--mnist", type=Path, required=True, help="a folder with MNIST's unpacked IDX files"
        )
        parser.add_argument("--shiftbnn", default="shiftbnn", help="the command")
        args = parser.parse_args()
        self.folder, self.mnist, self._command, self.failures = args.folder, args.mnist, args.shiftbnn, 0
        self.folder.mkdir(parents=True, exist_ok=True)
        torch.set_num_threads(1)
        warnings.simplefilter("ignore")  # of the exporters, about their own future

    def shiftbnn(self, *arguments: object) -> Any:
        command = [self._command, *map(str, arguments), "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{' '.join(command)}\n{done.stderr}")
        return json.loads(done.stdout)

    def probabilities(self, model: Path, data: Path, *options: object) -> NDArray[np.float64]:
        result = self.shiftbnn("predict", model, "--data", data, "--probabilities", "--threads", 1, *options)
        return np.array([entry["probabilities"] for entry in result["predictions"]])

    def report(self, holds: object, text: str) -> None:
        print("ok    " if holds else "FAILED", text, flush=True)
        self.failures += not holds

    def digits(self, role: str, count: int) -> tuple[torch.Tensor, torch.Tensor]:
        """The first images of "train" or "t10k", from 0 to 1, and their labels."""
        pixels = np.fromfile(self.mnist / f"{role}-images-idx3-ubyte", np.uint8, count * 784, offset=16)
        labels = np.fromfile(self.mnist / f"{role}-labels-idx1-ubyte", np.uint8, count, offset=8)
        return torch.tensor(pixels.reshape(count, 1, 28, 28)) / 255, torch.tensor(labels).long()


def onnxruntime_probabilities(model: Path, inputs: NDArray[np.float32]) -> NDArray[np.float64]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options)
    logits = [session.run(None, {session.get_inputs()[0].name: example[None]})[0][0] for example in inputs]
    return torch.tensor(np.array(logits)).double().softmax(1).numpy()
