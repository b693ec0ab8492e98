"""What the steps of a geoid's computation share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from glgcore.base.grids import Region, Spacing
from glgcore.field.model import GravityModel
from glgcore.stochastic.sites import SolverChoice

if TYPE_CHECKING:
    from boule import Ellipsoid


@dataclass(frozen=True)
class Settings:
    model: GravityModel
    max_degree: int
    ellipsoid: "Ellipsoid"
    density: float
    terrain_radius: float
    region: Region | None
    spacing: Spacing | None
    solver: SolverChoice
    threads: int | None
