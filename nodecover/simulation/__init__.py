"""Simulated social graphs of any size, with their users, a campaign's log and an activity log."""

from nodecover.simulation.circles import Circles
from nodecover.simulation.game import Game, SimulatedGame
from nodecover.simulation.rings import Rings
from nodecover.simulation.world import Shape, Simulation

SHAPES: dict[str, type[Shape]] = {"rings": Rings, "circles": Circles}

__all__ = ["SHAPES", "Game", "SimulatedGame", "Simulation"]
