"""A real scheduler and real workers, each a process, started with Dask's own commands on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager


class Cluster:
    def __init__(self, folder):
        self._folder, self.processes, self.workers = folder, [], []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        deadline = time.monotonic() + 60
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline and self.scheduler.poll() is None, "the scheduler did not start"
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def staff(self, count, *options):
        """Start workers until `count` are alive, and wait for the scheduler to know them."""
        from distributed import Client

        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            options = ("--no-nanny", "--nthreads", "1", "--local-directory", self._folder, *options)
            self.workers.append(self._start("worker", self.address, *options))
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)
        return self

    def _start(self, *arguments):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        with (self._folder / "log").open("a") as log:
            command = [sys.executable, "-m", "dask", *map(str, arguments), *local]
            self.processes.append(subprocess.Popen(command, stdout=log, stderr=log))
        return self.processes[-1]


def kill(process):
    process.kill()
    process.wait()


@contextmanager
def running(folder):
    cluster = Cluster(folder)
    try:
        yield cluster
    finally:
        for process in cluster.processes:
            kill(process)
