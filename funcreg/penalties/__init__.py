"""Penalties: a value and a prox on groups of coefficients."""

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
