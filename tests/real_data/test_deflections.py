"""`field_at` against New Mexico's 384 astrogeodetic deflections. Nothing was tuned on them."""

import numpy as np
import pytest
import regions

import glgcore as glg


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::glgcore.InputWarning")
def test_the_regional_field_meets_observed_deflections_better_than_egm2008(shared, egm2008):
    _, lat, lon, height, *observed = np.loadtxt(shared / "data/new-mexico/nmdfv").T
    result = glg.compute_geoid(egm2008, **regions.new_mexico(shared).data)
    where = {"lat": lat, "lon": lon, "height": height + glg.sample(result.geoid, lat=lat, lon=lon)}
    for direction, values, bound in zip(("north", "east"), observed, (0.69, 0.74), strict=True):
        misfit = values - glg.field_at(result, f"deflection_{direction}", **where)
        alone = values - egm2008.at(f"deflection_{direction}", **where)
        print(
            f"{direction}: {misfit.mean():.2f} ± {misfit.std():.3f}, "
            f"EGM2008 {alone.mean():.2f} ± {alone.std():.3f}"
        )
        assert misfit.std() < bound
        assert misfit.std() < alone.std()
