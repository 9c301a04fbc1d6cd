"""Checks imported models against PyTorch's counts and onnxruntime's predictions, from both exporters."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
import torchvision
from checking import EXPORTERS, Checks, onnxruntime_probabilities
from onnxruntime.quantization import CalibrationDataReader, quantize_static
from torch import nn
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

COMPUTED = ("resnet18", "densenet121", "mobilenet_v3_small", "efficientnet_b0", "shufflenet_v2_x1_0")
ONLY_TIMED = ("convnext_tiny", "vit_b_16", "unet")
MOST_ERROR = 1e-3  # of what the input changes, which is little in a network that is not trained


class UNet(nn.Module):
    """It grows its maps once by a transposed convolution, and once by interpolation."""

    def __init__(self) -> None:
        super().__init__()
        sizes = ((3, 16), (16, 32), (32, 64), (64, 32), (48, 16))
        self.d1, self.d2, self.mid, self.u2, self.u1 = (self._block(*each) for each in sizes)
        self.up, self.head = nn.ConvTranspose2d(64, 32, 2, 2), nn.Conv2d(16, 2, 1)

    @staticmethod
    def _block(inputs: int, outputs: int) -> nn.Module:
        first = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU()
        return nn.Sequential(*first, nn.Conv2d(outputs, outputs, 3, padding=1), nn.ReLU())

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        fine = self.d1(x)
        coarse = self.d2(functional.max_pool2d(fine, 2))
        x = self.u2(torch.cat([self.up(self.mid(functional.max_pool2d(coarse, 2))), coarse], 1))
        x = functional.interpolate(x, scale_factor=2, mode="bilinear")
        return self.head(self.u1(torch.cat([x, fine], 1)))


def untrained(name: str, examples: torch.Tensor) -> nn.Module:
    """Random weights, with the batch-norm statistics that those really cause."""
    torch.manual_seed(0)
    model = UNet() if name == "unet" else torchvision.models.get_model(name)
    norms = [each for each in model.modules() if isinstance(each, nn.BatchNorm2d)]
    with torch.no_grad():
        for parameter in model.parameters():
            if not parameter.std() > 0:  # ones and zeros would hide a scale or a bias that got lost
                parameter += torch.randn_like(parameter) * (0.1 if parameter.ndim == 1 else 0.02)
        for norm in norms:
            norm.momentum = None
        if norms:
            model.train()(examples)
    return model.eval()


def pytorchs_counts(model: nn.Module, example: torch.Tensor) -> tuple[int, int]:
    """Weights without biases and norms, and MACs with attention's products."""
    named = model.named_parameters()
    weights = sum(each.numel() for name, each in named if name.endswith("weight") and each.ndim > 1)
    with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
        model(example)
    return weights, counter.get_total_flops() // 2


def check_architecture(checks: Checks, name: str) -> None:
    side = 64 if name == "unet" else 224
    examples = torch.randn(4, 3, side, side, generator=torch.Generator().manual_seed(1))
    model = untrained(name, examples)
    expected = pytorchs_counts(model, examples[:1])
    np.savez(data := checks.folder / "noise.npz", x_test=examples.numpy())
    for exporter, dynamo in EXPORTERS.items():
        if not (path := checks.folder / f"{name}.{exporter}.onnx").exists():
            torch.onnx.export(model, (examples[:1],), path, dynamo=dynamo, verbose=False)
        shown, run = checks.shiftbnn("show", path), checks.shiftbnn("run", path, "--samples", 2)
        timed = sum(layer["macs"] for layer in run["layers"] if layer["stage"] == "FW") // 2
        checks.report(
            (shown["weights"], shown["forward_macs"]) == expected == (shown["weights"], timed),
            f"{path.name}: {shown['weights']:,} weights, {timed:,} MACs timed; PyTorch counts {expected}",
        )
        if name in COMPUTED:
            theirs = np.log(onnxruntime_probabilities(path, examples.numpy()))
            error = abs(np.log(checks.probabilities(path, data, "--bits", 32)) - theirs).max()
            checks.report(
                error < MOST_ERROR * theirs.std(axis=0).mean(),
                f"{path.name}: ln p is within {error:.1e} of onnxruntime's in float32; "
                f"it varies by {theirs.std(axis=0).mean():.1e} between examples",
            )


def trained_on_digits(checks: Checks, order: Callable[[int], list[nn.Module]]) -> nn.Module:
    torch.manual_seed(0)
    first, second = nn.Conv2d(1, 8, 3, padding=1), nn.Conv2d(8, 16, 3, padding=1)
    blocks = [first, *order(8), nn.MaxPool2d(2), second, *order(16), nn.MaxPool2d(2)]
    model = nn.Sequential(*blocks, nn.Flatten(), nn.Linear(784, 10))
    optimiser = torch.optim.Adam(model.parameters(), 0.003)
    for images, labels in zip(*(each.split(64) for each in checks.digits("train", 16_000)), strict=True):
        optimiser.zero_grad()
        functional.cross_entropy(model(images), labels).backward()
        optimiser.step()
    return model.eval()


class Calibration(CalibrationDataReader):
    def __init__(self, images: torch.Tensor) -> None:
        self._feeds = ({"x": image[None].numpy()} for image in images)

    def get_next(self) -> object:
        return next(self._feeds, None)


def check_trained(checks: Checks) -> None:
    """Batch norm after the ReLU cannot be folded. The quantised copy has QDQ pairs around every layer."""
    images, labels = checks.digits("t10k", 2000)
    np.savez(data := checks.folder / "digits.npz", x_test=images.numpy(), y_test=labels.numpy())
    model = trained_on_digits(checks, lambda channels: [nn.ReLU(), nn.BatchNorm2d(channels)])
    plain, quantised = (Path(checks.folder, f"digits{suffix}.onnx") for suffix in ("", ".qdq"))
    torch.onnx.export(model, (images[:1],), plain, dynamo=False, input_names=["x"])
    quantize_static(plain, quantised, Calibration(images[:100]), per_channel=True)
    for path, bits, least_agreement in (
        (plain, 32, 1),
        (plain, 16, 0.998),
        (plain, 8, 0.97),
        (quantised, 16, 0.99),
    ):
        theirs = onnxruntime_probabilities(path, images.numpy()).argmax(axis=1)
        ours = checks.probabilities(path, data, "--bits", bits).argmax(axis=1)
        checks.report(
            (ours == theirs).mean() >= least_agreement,
            f"{path.name} at {bits} bits: accuracy {(ours == labels.numpy()).mean():.2%}, in onnxruntime "
            f"{(theirs == labels.numpy()).mean():.2%}; the same class for {(ours == theirs).mean():.2%}",
        )


if __name__ == "__main__":
    checks = Checks(__doc__)
    check_trained(checks)
    for name in (*COMPUTED, *ONLY_TIMED):
        check_architecture(checks, name)
    sys.exit(checks.failures > 0)
