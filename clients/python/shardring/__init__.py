"""Reads a ring's assignment, and follows the shardring agent.

`Assignment` is for finding keys' owners. A `Worker` is for owning keys.
"""

from ._assignment import Assignment, Member, Route
from ._ranges import Grant, Range
from ._worker import Worker

__all__ = ["Assignment", "Grant", "Member", "Range", "Route", "Worker"]
