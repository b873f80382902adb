"""The exceptions that a method raises when it has proven that a task has no solution."""


class NoCoverError(Exception):
    """Serving everybody takes at least `needed` sites, which is more than p. It may be that no number is enough.

    With `fills`, it may be only the capacities that stand in the way.
    """

    def __init__(self, needed: int, fills: bool = False) -> None:
        super().__init__(needed)
        self.needed, self.fills = needed, fills


class RulesClashError(Exception):
    """No set of candidates meets all the rules, wherever the demand is."""
