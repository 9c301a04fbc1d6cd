"""Finds the packages and builds the C core; everything else is declared in pyproject.toml."""

from setuptools import find_packages, setup

# The folders stand at the top level and install under one name.
FOLDERS = ["cli", "components", "native", "platforms", "studies", "tlm", "traces", "workloads"]
packages = find_packages(include=[*FOLDERS, *(f"{folder}.*" for folder in FOLDERS)])

setup(
    packages=["shiftbnn", *(f"shiftbnn.{package}" for package in packages)],
    package_dir={"shiftbnn": "api"} | {f"shiftbnn.{folder}": folder for folder in FOLDERS},
    cffi_modules=["native/build_core.py:builder", "native/build_ddr3.py:builder"],
)
