"""Gives a job the `struct Table` of rule_table.cuh."""

from __future__ import annotations

from typing import Any

from gpu_pmedian.backends.rule_table import Table


def table_fields(rules: Table) -> dict[str, Any]:
    return {**rules._asdict(), "limits": len(rules.least), "spaced": len(rules.exempt)}
