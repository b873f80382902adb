"""The failures that the product explains in a sentence."""


class InputError(ValueError):
    """Bad input or usage (exit status 2). The message names the file, the row or column, and the remedy."""


class RunError(RuntimeError):
    """A failure that is not the input's fault (exit status 1), such as a GPU that disagrees with the CPU."""


class CostsLostError(RunError):
    """The costs can no longer be reached, as when a cluster's scheduler is gone. The best solution is kept."""
