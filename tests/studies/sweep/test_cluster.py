"""A real Dask scheduler and workers, on loopback."""

import json
import logging
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import pytest

from shiftbnn.cli.main import main
from shiftbnn.errors import InputError
from shiftbnn.studies.sweep import cluster
from support.docs import shell_commands
from support.processes import lines_in, python_module, wait_until

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def address_in(path):
    try:
        return json.loads(path.read_text())["address"]
    except (OSError, ValueError):
        return None


def test_a_cluster_gives_the_same_file_though_a_worker_is_killed(tmp_path, monkeypatch, capsys, caplog):
    theirs = tmp_path / "cluster"  # where the user's files are not
    theirs.mkdir()
    monkeypatch.chdir(tmp_path)
    assert main(["show", "b-mlp", "--toml"]) == 0
    Path("net.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    Path("mine.toml").write_text("spu.count = 8")
    command = [
        "sweep",
        "net.toml",
        "--vary",
        "platform=mine.toml,rc-acc",
        "--vary",
        "nb.kib=0,16,32,64,96,192",
    ]

    with ThreadPoolExecutor(1) as background, ExitStack() as stack:

        def start(role, *arguments):
            quiet = {"cwd": theirs, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            module = f"distributed.cli.dask_{role}"
            return stack.enter_context(python_module(module, *arguments, *LOOPBACK, **quiet))

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_until(lambda: address_in(theirs / "scheduler.json"))
        options = (address, "--nthreads", "1", "--no-nanny", "--local-directory", theirs, "--name")
        workers = [start("worker", *options, name) for name in ("doomed", "spared")]
        with distributed.Client(address, set_as_default=False) as observer:
            observer.wait_for_workers(2, timeout=120)
            doomed = next(k for k, v in observer.scheduler_info()["workers"].items() if v["name"] == "doomed")
            # Paused, it keeps the points that it is given, so it is sure to die with some.
            workers[0].send_signal(signal.SIGSTOP)
            status = background.submit(main, [*command, "--out", "dask.csv", "--scheduler", address])
            wait_until(lambda: lines_in(Path("dask.csv")) >= 4 or status.done())
            assert observer.processing()[doomed] and lines_in(Path("dask.csv")) < 13
        workers[0].kill()
        assert status.result(timeout=120) == 0

        # With no worker left a sweep waits, until it loses its scheduler too.
        workers[1].kill()
        workers[1].wait()
        monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
        caplog.clear()
        status = background.submit(main, [*command, "--out", "lost.csv", "--scheduler", address])
        wait_until(lambda: "no workers yet" in capsys.readouterr().err or status.done())
        scheduler.kill()
        assert status.result(timeout=120) == 2
        assert "scheduler was lost" in capsys.readouterr().err
        assert not caplog.records

    assert main([*command, "--out", "local.csv", "--jobs", "1"]) == 0
    assert Path("dask.csv").read_bytes() == Path("local.csv").read_bytes()


@pytest.fixture
def local_cluster():
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    dashboards = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options, **dashboards) as local:
        yield local


def test_the_scheduler_holds_only_a_window_of_the_tasks(local_cluster):
    results, most = {}, 0
    with cluster.connected(local_cluster.scheduler_address, pytest.fail) as connection:
        for index, result in connection.run(abs, range(0, -150, -1)):
            results[index], most = result, max(most, len(local_cluster.scheduler.tasks))
    assert results == {number: number for number in range(150)}
    assert 0 < most <= 2 * 32  # the window, and as many whose release is on its way


def test_another_version_of_dask_is_named(local_cluster):
    handlers, warnings = local_cluster.scheduler.handlers, []
    handlers["versions"] = lambda: {"packages": {"distributed": "1.2.3"}}
    with cluster.connected(local_cluster.scheduler_address, warnings.append):
        assert "the scheduler has Dask 1.2.3" in warnings[0]
    handlers["identity"] = lambda **arguments: 1 / 0
    handlers["ncores"] = handlers["identity"]
    with (
        pytest.raises(InputError, match=r"cannot use .*the scheduler has Dask 1\.2\.3"),
        cluster.connected(local_cluster.scheduler_address, warnings.append),
    ):
        pass


def test_a_frozen_scheduler_ends_the_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "SILENCE_SECONDS", 0.3)
    arguments = ("--port", "0", "--scheduler-file", tmp_path / "scheduler.json", *LOOPBACK)
    with python_module("distributed.cli.dask_scheduler", *arguments, stderr=subprocess.DEVNULL) as scheduler:
        address = wait_until(lambda: address_in(tmp_path / "scheduler.json"))
        with (
            cluster.connected(address, lambda _: scheduler.send_signal(signal.SIGSTOP)) as connection,
            pytest.raises(InputError, match=r"has not answered for 0\.3 s; the rows so far are saved"),
        ):
            list(connection.run(abs, [1]))


def test_the_guides_commands_listen_on_loopback_alone():
    commands = [words for words in shell_commands("docs/guide/sweeps.md") if words[0] == "dask"]
    assert [words[1] for words in commands] == ["scheduler", "worker"]
    for _, role, *arguments in commands:
        options = import_module(f"distributed.cli.dask_{role}").main.make_context(role, arguments).params
        assert options["host"] == options["dashboard_address"].partition(":")[0] == "127.0.0.1"


def test_a_dead_address_is_a_clear_error(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # bound, so that the port is nobody else's, but not listening
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["sweep", "b-mlp", "--out", str(tmp_path / "out.csv"), "--scheduler", address]) == 2
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()
