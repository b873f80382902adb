"""Auto: search, bound, fix, and close what is left."""

from __future__ import annotations

from gpu_pmedian.methods.cover import serve_everybody
from gpu_pmedian.methods.search import Search
from gpu_pmedian.methods.swap import first_solution, polish


def auto(search: Search) -> None:
    """Offer solutions and prove bounds until they meet."""
    first_solution(search)
    serve_everybody(search)
    polish(search, search.best)
