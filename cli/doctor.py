"""gpu-pmedian doctor"""

from __future__ import annotations

import click


@click.command("doctor")
def command() -> None:
    """List versions, devices and what to install. With a GPU, test each kernel and engine against the CPU.

    The output is meant to be pasted into a bug report. The exit status is 1 if the GPU fails a test.
    """
    from gpu_pmedian.diagnosis.doctor import diagnose

    diagnose(click.echo)
