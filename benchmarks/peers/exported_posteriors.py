"""Checks that a posterior means the same here, in bayesian-torch and in onnxruntime, in both directions."""

import sys

import numpy as np
import torch
from bayesian_torch.layers import Conv2dReparameterization, LinearReparameterization
from checking import Checks, onnxruntime_probabilities
from numpy.typing import NDArray
from safetensors.torch import load_file, save_file
from torch import nn

NETWORK = """
layer = [
    { kind = "input", shape = [1, 28, 28] },
    { kind = "conv", name = "conv", channels = 6, kernel = 5, stride = 2, activation = "relu" },
    { kind = "max_pool", kernel = 2 },
    { kind = "fc", name = "hidden", outputs = 32, activation = "relu" },
    { kind = "fc", name = "out", outputs = 10 },
]
"""
SAMPLES, EXAMPLES = 512, 200
# The paper's GRNG gives neighbouring weights almost the same ε, and bayesian-torch's are independent.
INDEPENDENT = ("--set", "epsilon.decorrelate=true")
WIDE = ("--set", "train.initial_sigma=0.03", "--set", "train.entropy=true")  # so that a wrong σ would show


class Twin(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv = Conv2dReparameterization(1, 6, 5, stride=2)
        self.hidden, self.out = LinearReparameterization(216, 32), LinearReparameterization(32, 10)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = nn.functional.max_pool2d(self.conv(x, return_kl=False).relu(), 2).flatten(1)
        return self.out(self.hidden(x, return_kl=False).relu(), return_kl=False)


def twin_of(arrays: dict[str, torch.Tensor], sigma_factor: float = 1) -> Twin:
    """bayesian-torch calls a convolution's weights its kernel, and keeps ρ, where σ = softplus(ρ)."""
    state = {}
    for name, values in arrays.items():
        name = name.replace("weight", "kernel") if values.ndim == 4 else name
        state[name.replace("sigma", "rho")] = (
            (values * sigma_factor).expm1().log() if "sigma" in name else values
        )
    twin = Twin()
    twin.load_state_dict(state)
    return twin


def sampled(twin: Twin, images: torch.Tensor) -> NDArray[np.float32]:
    with torch.no_grad():
        return torch.stack([twin(images).softmax(1) for _ in range(SAMPLES)]).mean(0).numpy()


def main(checks: Checks) -> None:
    torch.manual_seed(0)
    folder, (images, _) = checks.folder, checks.digits("t10k", EXAMPLES)
    np.savez(data := folder / "few_digits.npz", x_test=images.numpy())
    (network := folder / "twin.toml").write_text(NETWORK)
    run = ("--data", checks.mnist, "--samples", 2, "--overwrite", "--eval-examples", 0, *INDEPENDENT)
    checks.shiftbnn(
        "train", network, "--steps", 10_000, "--checkpoint", saved := folder / "twin.ckpt", *run, *WIDE
    )
    for suffix in (".npz", ".safetensors", ".onnx"):
        checks.shiftbnn("export", saved, saved.with_suffix(suffix), "--overwrite")
    arrays = load_file(saved.with_suffix(".safetensors"))
    archive = np.load(saved.with_suffix(".npz"))
    checks.report(
        sorted(archive) == sorted(arrays) and all((archive[n] == arrays[n].numpy()).all() for n in arrays),
        "both formats hold the same arrays",
    )

    means = checks.probabilities(saved, data, "--platform", "dnn", "--bits", 32)
    for peer, theirs in (
        ("onnxruntime", onnxruntime_probabilities(saved.with_suffix(".onnx"), images.numpy())),
        ("bayesian-torch", sampled(twin_of(arrays, sigma_factor=0), images)),
    ):
        error = abs(theirs - means).max()
        checks.report(
            error < 1e-4, f"at the means, {peer}'s probabilities are within {error:.1e} of predict's"
        )

    twin, many = twin_of(arrays), ("--samples", SAMPLES, *INDEPENDENT)
    theirs = sampled(twin, images)
    noise, effect = abs(sampled(twin, images) - theirs).mean(), abs(means - theirs).mean()
    torch.onnx.export(twin, (images[:1],), drawn := folder / "bayesian_torch.onnx", dynamo=False)
    for what, model in (("the checkpoint", saved), ("bayesian-torch's ONNX", drawn)):
        gap = abs(checks.probabilities(model, data, *many) - theirs).mean()
        checks.report(
            gap < effect / 3,
            f"over {SAMPLES} samples, {what} predicts within {gap:.4f} of bayesian-torch on average; "
            f"two of its own runs differ by {noise:.4f}, and σ = 0 by {effect:.4f}",
        )

    save_file(twin.state_dict(), state := folder / "state_dict.safetensors")
    frozen = (
        "--steps",
        1,
        "--set",
        "train.rate=2^-24",
        "--bits",
        32,
        "--checkpoint",
        again := folder / "again.ckpt",
    )
    for what, start in (("state dict", (network, "--weights", state)), ("ONNX", (drawn,))):
        checks.shiftbnn("train", *start, *frozen, *run)
        checks.shiftbnn("export", again, again.with_suffix(".npz"), "--overwrite")
        error = max(
            abs(values - archive[name]).max() for name, values in np.load(again.with_suffix(".npz")).items()
        )
        checks.report(
            error < 1e-3, f"training from bayesian-torch's {what} starts within {error:.1e} of its μ and σ"
        )


if __name__ == "__main__":
    main(checks := Checks(__doc__))
    sys.exit(checks.failures > 0)
