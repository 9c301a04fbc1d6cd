"""A bit-exact transaction-level model of the Shift-BNN training accelerator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shiftbnn.components.controller.registers import REGISTERS, ErrorCode
    from shiftbnn.components.ddr3 import Ddr3
    from shiftbnn.errors import InputError
    from shiftbnn.platforms.accelerator import Accelerator
    from shiftbnn.platforms.catalog import configure
    from shiftbnn.platforms.host.driver import Driver, JobStatus
    from shiftbnn.platforms.host.image import JobImage
    from shiftbnn.platforms.results import LayerResult, RunResult
    from shiftbnn.studies.export.export import export
    from shiftbnn.studies.predict.predict import predict
    from shiftbnn.studies.simulate import simulate
    from shiftbnn.studies.train.train import train
    from shiftbnn.workloads.builder import NetworkBuilder

__all__ = [
    "REGISTERS",
    "Accelerator",
    "Ddr3",
    "Driver",
    "ErrorCode",
    "InputError",
    "JobImage",
    "JobStatus",
    "LayerResult",
    "NetworkBuilder",
    "RunResult",
    "configure",
    "export",
    "predict",
    "simulate",
    "train",
]

# Imported on first use, so that `shiftbnn --help` loads neither numpy nor SimPy.
_HOMES = {
    "REGISTERS": "components.controller.registers",
    "Accelerator": "platforms.accelerator",
    "Ddr3": "components.ddr3",
    "Driver": "platforms.host.driver",
    "ErrorCode": "components.controller.registers",
    "InputError": "errors",
    "JobImage": "platforms.host.image",
    "JobStatus": "platforms.host.driver",
    "LayerResult": "platforms.results",
    "NetworkBuilder": "workloads.builder",
    "RunResult": "platforms.results",
    "configure": "platforms.catalog",
    "export": "studies.export.export",
    "predict": "studies.predict.predict",
    "simulate": "studies.simulate",
    "train": "studies.train.train",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'shiftbnn' has no attribute {name!r}")
        return getattr(import_module(f"shiftbnn.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
