"""The compiled kernels, in the fastest variant that this processor runs.

``GLGCORE_SIMD`` forces a variant: ``baseline``, ``avx2`` or ``avx512``.
"""

import importlib
import os
from typing import TYPE_CHECKING

from glgcore._ext.cpu import runnable_variants

__all__ = ["VARIANT", "kernels", "runnable_variants"]

VARIANT = os.environ.get("GLGCORE_SIMD") or runnable_variants()[-1]
if VARIANT not in runnable_variants():
    raise ImportError(
        f"GLGCORE_SIMD is {VARIANT!r}, but this processor runs only "
        + ", ".join(runnable_variants())
    )

if TYPE_CHECKING:
    from glgcore._ext import kernels
else:
    kernels = importlib.import_module(f"{__name__}.kernels_{VARIANT}")
