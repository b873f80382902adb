"""Auto: search, bound, fix, and close what is left."""

from __future__ import annotations

from gpu_pmedian.methods.bound import Bounding
from gpu_pmedian.methods.closing.close import close
from gpu_pmedian.methods.cover import serve_everybody
from gpu_pmedian.methods.search import Search
from gpu_pmedian.methods.swap import first_solution


def auto(search: Search) -> None:
    """Offer solutions and prove bounds until they meet."""
    search.prove(0.0)
    first_solution(search)
    serve_everybody(search)
    if search.done:
        return
    search.enter("bound")
    bounding = Bounding(search)
    bounding.run(0.1)
    if not search.done:
        search.enter("branching")
        close(search, bounding)
