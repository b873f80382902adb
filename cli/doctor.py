"""gpu-pmedian doctor"""

from __future__ import annotations

import click

from gpu_pmedian_cli.progress import reporting


@click.command("doctor")
@click.option("--benchmark", is_flag=True, help="Also time a few whole, generated jobs on each usable backend.")
def command(benchmark: bool) -> None:
    """List versions, devices and what to install. With a GPU, test each kernel and engine against the CPU.

    The output is meant to be pasted into a bug report. The exit status is 1 if the GPU fails a test.
    """
    from gpu_pmedian.diagnosis.doctor import diagnose

    diagnose(click.echo)
    if benchmark:
        from gpu_pmedian.diagnosis import benchmark as timing

        click.echo()
        with reporting(quiet=True):
            timing.benchmark(click.echo)
