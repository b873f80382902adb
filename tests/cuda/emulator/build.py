"""Compiles C++ into a shared library, once for each content."""

import hashlib
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

SANITIZE = "GPU_PMEDIAN_TEST_SANITIZE"
"""Set in the environment to build with AddressSanitizer, and to give each device array an allocation of its own."""

HERE = Path(__file__).parent
CACHE = HERE.parents[2] / ".pytest_cache" / "emulator"
FLAGS = "-Og -std=c++17 -shared -fPIC -ffp-contract=off -fwrapv -fno-strict-aliasing -fno-math-errno -Wno-narrowing"
SANITIZER_FLAGS = "-fsanitize=address --param=asan-stack=0 --param=asan-instrumentation-with-call-threshold=0"
"""Both are chosen for a quick build, which takes longer than the tests' launches."""


def build(code):
    """Return the library's path."""
    flags = FLAGS.split() + SANITIZER_FLAGS.split() * bool(os.environ.get(SANITIZE))
    library = CACHE / f"{hashlib.sha256(repr((code, flags, _tools())).encode()).hexdigest()[:32]}.so"
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:  # another process may be building the same
            command = ["g++", *flags, f"-I{HERE}", "-x", "c++", "-", "-o", f"{folder}/built.so"]
            plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            result = subprocess.run(command, input=code, capture_output=True, text=True, env=plain)
            assert result.returncode == 0, result.stderr
            os.replace(f"{folder}/built.so", library)
    return str(library)


@cache
def _tools():
    return subprocess.getoutput("g++ --version"), [path.read_text() for path in sorted(HERE.glob("*.h"))]
