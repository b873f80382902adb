"""The failures that the product explains in a sentence."""

from typing import Any


class InputError(ValueError):
    """Bad input or usage (exit status 2). The message names the file, the row or column, and the remedy."""


class NoSolutionError(InputError):
    """It is proven that no plan meets the request."""


class RunError(RuntimeError):
    """A failure that is not the input's fault (exit status 1), such as a GPU that stops working.

    If a plan had been found by then, `solution` is that plan as a `Solution`. Otherwise it is None.
    """

    solution: Any = None


class CostsLostError(RunError):
    """The costs can no longer be reached, as when a cluster's scheduler is gone."""


class NoPlanYetError(RunError):
    """Time ran out before a plan was found or ruled out."""


class CheckError(RunError):
    """A result failed its own check. Nothing of that run can be trusted, so no plan is given."""


def describe(error: BaseException) -> str:
    """Return the sentences that tell a user of this error."""
    if isinstance(error, InputError | RunError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Give a lower --memory, so that more is recomputed and less is kept."
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in gpu-pmedian; "
        "please report it, with the output of the same command under GPU_PMEDIAN_DEBUG=1."
    )
