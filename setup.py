"""Finds the packages and builds the C core; everything else is declared in pyproject.toml."""

import sysconfig

from setuptools import find_packages, setup

# The folders stand at the top level and install under one name.
FOLDERS = ["cli", "components", "native", "platforms", "studies", "tlm", "traces", "workloads"]
packages = find_packages(include=[*FOLDERS, *(f"{folder}.*" for folder in FOLDERS)])
# cffi keeps to the stable ABI, so one wheel serves Python 3.11 and later. Free-threaded builds lack that ABI.
wheel_options = {} if sysconfig.get_config_var("Py_GIL_DISABLED") else {"py_limited_api": "cp311"}

setup(
    packages=["shiftbnn", *(f"shiftbnn.{package}" for package in packages)],
    package_dir={"shiftbnn": "api"} | {f"shiftbnn.{folder}": folder for folder in FOLDERS},
    cffi_modules=["native/build_core.py:builder", "native/build_ddr3.py:builder"],
    options={"bdist_wheel": wheel_options},
)
