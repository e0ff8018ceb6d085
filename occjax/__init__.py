"""Site occupancy under imperfect detection."""

from occjax.errors import InputError, OccjaxWarning

__all__ = ["InputError", "OccjaxWarning"]
