"""Writes demo.png, the README's picture: the demo's map.png, made smaller. Run `python docs/images/make_demo.py`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

WIDTH, COLOURS = 1100, 160

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "gpu_pmedian", "demo", "--quiet", "--out", folder], check=True)
    with Image.open(Path(folder) / "map.png") as drawn:
        picture = drawn.convert("RGB")
picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
    Path(__file__).with_name("demo.png"), optimize=True
)
