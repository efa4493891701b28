"""Penalties: a value and a prox on groups of coefficients. Start at ``base``.

- ``base``: what a penalty must define, and the defaults that follow from that.
- ``groups``: which coefficients belong to which term.
- ``lasso``, ``concave``: the convex penalties with a closed-form prox, and MCP and SCAD.
- ``pairwise``, ``clustering``: the penalty on differences between classes, and its iterative prox.
- ``adaptive``: weights from a pilot fit.
"""

from .adaptive import Adaptive
from .base import Penalty
from .concave import GroupMCP, GroupSCAD
from .groups import Groups
from .lasso import GroupElasticNet, GroupLasso, Lasso, SparseGroupLasso
from .pairwise import PairwiseLasso

__all__ = [
    "Adaptive",
    "GroupElasticNet",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "Groups",
    "Lasso",
    "PairwiseLasso",
    "Penalty",
    "SparseGroupLasso",
]
