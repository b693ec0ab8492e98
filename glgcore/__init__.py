"""From gravity data to heights that can be trusted."""

from glgcore._checkout import package_path as _package_path

__path__ = _package_path(__path__)

from importlib.metadata import version as _version

from glgcore.adjust.adjustment import Adjustment
from glgcore.adjust.solution import Solution
from glgcore.base.errors import InputError, InputWarning, NotEstimableError
from glgcore.base.sampling import sample
from glgcore.field.legendre import legendre
from glgcore.field.model import GravityModel
from glgcore.geoid.kernels import WongGore
from glgcore.geoid.remove_restore import compute_geoid
from glgcore.geoid.stokes import stokes
from glgcore.io.grids import read_grid, write_grid
from glgcore.io.models import read_model
from glgcore.io.solution import load_solution
from glgcore.io.tables import read_table
from glgcore.report.progress import show_progress
from glgcore.stochastic.functions import Exponential, Gaussian, Hirvonen, Markov2, Markov3

__version__ = _version("glgcore")

__all__ = [
    "Adjustment",
    "Exponential",
    "Gaussian",
    "GravityModel",
    "Hirvonen",
    "InputError",
    "InputWarning",
    "Markov2",
    "Markov3",
    "NotEstimableError",
    "Solution",
    "WongGore",
    "compute_geoid",
    "legendre",
    "load_solution",
    "read_grid",
    "read_model",
    "read_table",
    "sample",
    "show_progress",
    "stokes",
    "write_grid",
]
