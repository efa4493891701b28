"""The documented home of `MarginalEffects`."""

from ..results.margins import MarginalEffects

__all__ = ["MarginalEffects"]
