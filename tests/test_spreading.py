"""The same results however the work is spread. Every cluster here is the test's own, on the loopback address."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

import pandas as pd
import psutil
import pytest

import geoacs
from geoacs.core import executors
from geoacs.core.errors import collect_warnings, warn
from geoacs.core.work import each, watched_by

DATA = geoacs.data_file("iron_sheets.geojson").parent
JOBS = {
    "strata": "strata build synthetic_dwellings.zip --samples synthetic_pilot.csv --value rent "
    "--strata 3 --n 90 --by district",
    "reserves": "reserves synthetic_boreholes.csv --thickness thickness --quality ash --replicates 500",
    "plan": "acs plan iron_sheets.geojson --value reserve_mt --condition >0 --n 10,20 --replicates 50",
    "study": "study reserves --replicates 2",
}


def arguments(job):
    return [*(DATA / word if (DATA / word).is_file() else word for word in JOBS[job].split()), "--seed", 1]


@contextmanager
def cluster(folder, workers):
    """`dask scheduler` and `dask worker`, as in the manual. Gives the address and the workers' processes."""
    with ExitStack() as running:

        def start(*words):
            private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *words, *private]
            process = running.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            running.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = json.loads(eventually(lambda: (folder / "scheduler.json").read_text(encoding="utf-8")))[
            "address"
        ]
        yield address, [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(workers)]


def eventually(find):
    for _ in range(1200):
        try:
            if found := find():
                return found
        except FileNotFoundError:
            pass
        time.sleep(0.05)
    return pytest.fail("waited a minute in vain")


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_local_processes_give_the_serial_result(cli, job):
    assert cli.json(*arguments(job), "--jobs", 2) == cli.json(*arguments(job))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result_even_when_a_worker_is_killed(cli, tmp_path):
    from distributed import Client

    town = geoacs.read_frame(DATA / "synthetic_dwellings.zip").assign(block=lambda f: f["id"] % 8, v=100.0)
    holes = geoacs.read_frame(DATA / "synthetic_boreholes.csv", crs=32637)
    stratify = partial(
        geoacs.strata.build, town, pred="area", var="v", range=900, strata=3, n=90, by="block", seed=1
    )
    bootstrap = partial(geoacs.reserves.estimate, holes, thickness="thickness", quality="ash", seed=1)

    with cluster(tmp_path, workers=2) as (address, workers), Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        for job in ("strata", "reserves"):
            assert cli.json(*arguments(job), "--scheduler", address) == cli.json(*arguments(job))

        def kill_part_way(results, total, what):
            for result in results:
                if workers[0].poll() is None:
                    assert all(client.processing().values()), "both workers should be at work"
                    workers[0].kill()
                    workers[0].wait()
                yield result

        with executors.dask_cluster(address) as executor, watched_by(kill_part_way):
            strata, limits = stratify(executor=executor), bootstrap(executor=executor).limits
        assert len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(strata.units, stratify().units)
    pd.testing.assert_frame_equal(limits, bootstrap().limits, check_exact=True)


@pytest.mark.slow
def test_a_scheduler_that_is_unreachable_or_has_no_workers_is_refused(cli, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(executors, "_PATIENCE", 2)
    job = (*arguments("reserves"), "-o", "out.gpkg", "--scheduler")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "No Dask scheduler answers" in cli.refusal(*job, f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    with cluster(tmp_path_factory.mktemp("cluster"), workers=0) as (address, _):
        monkeypatch.setattr(executors, "_PATIENCE", 4)
        assert "has no workers" in cli.refusal(*job, address)
        assert "not both" in cli.refusal(*job, address, "--jobs", 2)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("moment", ["working", "writing"])
def test_ctrl_c_leaves_no_file_and_no_process(tmp_path, moment):
    # The GeoPackage's last table is held back, so that the signal finds the file half written.
    code = """if True:
        import sys, time, geoacs.cli, geoacs.io.writing.geopackage as writer
        writer._run_table = lambda run: (print("Progress: held", file=sys.stderr, flush=True), time.sleep(60))
        geoacs.cli.main()
    """
    job = ["study", "reserves", "--jobs", 2] if moment == "working" else arguments("reserves")
    command = [sys.executable, "-c", code, *map(str, job), "-o", "out.gpkg"]
    options = {"cwd": tmp_path, "env": {**os.environ, "GEOACS_PROGRESS": "lines"}, "start_new_session": True}
    # A test runner in the background ignores Ctrl-C, and its children would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed, **options) as process:
        assert any(("1%" if moment == "working" else "held") in line for line in process.stderr)
        children = psutil.Process(process.pid).children()
        assert children if moment == "working" else list(tmp_path.rglob("*.gpkg"))
        os.killpg(process.pid, signal.SIGINT)
        complaints = process.stderr.read()
    assert (process.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "Traceback" not in complaints
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))


def test_any_executor_passes_on_results_warnings_and_errors_in_order():
    def piece(number):
        time.sleep(0.01 * (3 - number))
        warn(f"piece {number}")
        return 6 // (3 - number)

    with ThreadPoolExecutor(3) as threads:
        with collect_warnings() as heard:
            assert each(piece, [0, 1, 2], "Dividing", threads) == [2, 3, 6]
        assert heard == ["piece 0", "piece 1", "piece 2"]
        with pytest.raises(ZeroDivisionError):
            each(piece, [2, 3], "Dividing", threads)


@pytest.mark.slow
def test_a_large_frame_in_groups_gets_processes_without_being_asked(cli, monkeypatch):
    started, local_processes = [], executors.local_processes
    monkeypatch.setattr(sys.modules["geoacs.cli.strata"], "_PROCESSES_FROM", 1000)
    monkeypatch.setattr("geoacs.core.work.cores", lambda: 2)
    monkeypatch.setattr(
        "geoacs.core.executors.local_processes", lambda n: started.append(n) or local_processes(n)
    )
    frame = geoacs.data_file("synthetic_dwellings.zip")
    job = ("strata", "build", frame, *"--pred area --by district --strata 2 --n 40 --seed 1".split())
    assert cli.json(*job) == cli.json(*job, "--jobs", 1)
    assert started == [2]
