"""Auto: search, cover, bound, fix, and close what is left. The steps are numbered as in docs/method.md."""

from __future__ import annotations

from gpu_pmedian.methods.covering.serving import serve_everybody
from gpu_pmedian.methods.proof.bound import Bounding
from gpu_pmedian.methods.proof.closing.close import close
from gpu_pmedian.methods.proof.closing.reduced import ReducedProblem
from gpu_pmedian.methods.proof.enumeration import enumerate_all, is_tiny
from gpu_pmedian.methods.proof.fixing import Fixing
from gpu_pmedian.methods.search.local import first_solution, polish
from gpu_pmedian.methods.state import Search


def auto(search: Search) -> None:
    """Offer solutions and prove bounds until they meet."""
    search.prove(0.0)
    (enumerate_all if is_tiny(search.task) else first_solution)(search)  # 1. search
    serve_everybody(search)  # 2. cover
    if search.done:
        return
    search.enter("bound")
    bounding = Bounding(search)
    fixing = Fixing(search, bounding)
    while not search.done:
        stalled = bounding.advance()  # 3. bound
        survivors = fixing.survivors(stalled)  # 4. fix
        if survivors is None:
            continue
        if survivors.fit:
            search.enter("branching")
            reduced = ReducedProblem(search, bounding, survivors.candidates, survivors.radius)
            close(reduced)  # 5. tighten, 6. split, 7. branch
            if reduced.underestimated is not None:
                fixing.widen(survivors, reduced.underestimated)
        else:
            polish(search, search.best)
            bounding.restart()
