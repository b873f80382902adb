"""What the comparisons share: their settings, calling a peer, and the record of disagreements."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from benchmarks import peers_worker


@dataclass
class Comparison:
    python: Path  # of the peers' environment
    threads: int
    cap: float  # seconds after which a peer is stopped
    quick: bool  # small inputs, to see that everything runs
    disagreements: list[str] = field(default_factory=list)

    def ask(self, peer: str, **given: Any) -> dict[str, Any] | None:
        """Return what a function of `peers_worker` returns, or None if it took longer than the cap."""
        print(f"Running {peer} ...", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            question, answer = Path(folder, "question.npz"), Path(folder, "answer.npz")
            np.savez(question, threads=self.threads, **given)
            command = [str(self.python), "-P", peers_worker.__file__, peer, str(question), str(answer)]
            environment = {**os.environ, "OMP_NUM_THREADS": str(self.threads)}
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
                try:
                    if not self._ends_in_time(process):
                        return None
                finally:
                    process.kill()
            if process.returncode:
                raise subprocess.CalledProcessError(process.returncode, command)
            return peers_worker.read_values(answer)

    def _ends_in_time(self, process: subprocess.Popen[str]) -> bool:
        output: IO[str] | None = process.stdout
        assert output is not None
        for line in output:
            if peers_worker.READY in line:
                break
        threading.Thread(target=output.read, daemon=True).start()  # a full pipe would stall the peer
        try:
            process.wait(self.cap)
        except subprocess.TimeoutExpired:
            return False
        return True

    def agree(self, agrees: bool, what: str) -> str:
        """Return a table's cell, and remember a disagreement for the exit status."""
        if not agrees:
            self.disagreements.append(what)
        return "yes" if agrees else "NO"


def times(ratio: float) -> str:
    """Format how many times faster we are; under 1 is a loss."""
    return f"{ratio:,.0f} x" if ratio >= 20 else f"{ratio:.2f} x"
