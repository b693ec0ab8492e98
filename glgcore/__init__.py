"""From gravity data to heights that can be trusted.

- Angles are in degrees, heights in metres, gravity in mGal, and distances in km.
- `lat` and `lon` are keyword-only, and broadcast as in NumPy. Longitudes work from −180 to 180,
  from 0 to 360, and across 180°.
- A region is `(west, east, south, north)`, outer nodes included. A spacing is one step, or the
  steps in latitude and longitude.
- A grid is a `DataArray` on ascending `lat` and `lon` nodes, with NaN in gaps. Its `attrs` have
  `units`, `ellipsoid` and `tide_system` where these are known.
- A table is a `DataFrame` with the columns that `read_table` gives.
- `threads` is the number of threads for the kernels; by default, one for each processor.
  `cluster` is a `dask.distributed.Client`. Results do not depend on either, but for the
  rounding of another processor or of BLAS's threads.
"""

from glgcore._checkout import package_path as _package_path

__path__ = _package_path(__path__)

from importlib.metadata import version as _version

from glgcore.adjust.adjustment import Adjustment
from glgcore.adjust.evaluation import evaluate
from glgcore.adjust.networks import adjust_network, refine_datum
from glgcore.adjust.relative import RelativeAdjustment
from glgcore.adjust.signals import BasisSignal, TwoStep
from glgcore.adjust.solution import Solution
from glgcore.adjust.statistical_tests import StatisticalTests
from glgcore.adjust.variance_components import VarianceComponents
from glgcore.base.errors import InputError, InputWarning, NotEstimableError
from glgcore.base.sampling import sample
from glgcore.field.combination import combine_models
from glgcore.field.legendre import legendre
from glgcore.field.model import GravityModel
from glgcore.field.tides import convert_tide
from glgcore.geoid.heights import helmert_height, normal_height
from glgcore.geoid.kernels import Meissl, SpectralWeights, WongGore
from glgcore.geoid.point_field import field_at
from glgcore.geoid.propagation import geoid_covariance
from glgcore.geoid.reductions import reduce_gravity
from glgcore.geoid.remove_restore import compute_geoid
from glgcore.geoid.stokes import stokes
from glgcore.geoid.terrain import terrain_correction
from glgcore.io.grids import read_grid, write_grid
from glgcore.io.icgem import write_model
from glgcore.io.lines import read_lines
from glgcore.io.models import read_model
from glgcore.io.sinex import read_sinex
from glgcore.io.solution import load_solution
from glgcore.io.tables import read_table
from glgcore.report.plots import (
    plot_covariance,
    plot_grid,
    plot_histogram,
    plot_marks,
    plot_ppm,
    plot_residuals,
)
from glgcore.report.progress import show_progress
from glgcore.stochastic.functions import Exponential, Gaussian, Hirvonen, Markov2, Markov3

__version__ = _version("glgcore")

__all__ = [
    "Adjustment",
    "BasisSignal",
    "Exponential",
    "Gaussian",
    "GravityModel",
    "Hirvonen",
    "InputError",
    "InputWarning",
    "Markov2",
    "Markov3",
    "Meissl",
    "NotEstimableError",
    "RelativeAdjustment",
    "Solution",
    "SpectralWeights",
    "StatisticalTests",
    "TwoStep",
    "VarianceComponents",
    "WongGore",
    "adjust_network",
    "combine_models",
    "compute_geoid",
    "convert_tide",
    "evaluate",
    "field_at",
    "geoid_covariance",
    "helmert_height",
    "legendre",
    "load_solution",
    "normal_height",
    "plot_covariance",
    "plot_grid",
    "plot_histogram",
    "plot_marks",
    "plot_ppm",
    "plot_residuals",
    "read_grid",
    "read_lines",
    "read_model",
    "read_sinex",
    "read_table",
    "reduce_gravity",
    "refine_datum",
    "sample",
    "show_progress",
    "stokes",
    "terrain_correction",
    "write_grid",
    "write_model",
]
