"""Simulated social graphs of any size, with their users and an earlier campaign's log."""

from nodecover.simulation.circles import Circles
from nodecover.simulation.rings import Rings
from nodecover.simulation.world import Shape, Simulation

SHAPES: dict[str, type[Shape]] = {"rings": Rings, "circles": Circles}

__all__ = ["SHAPES", "Simulation"]
