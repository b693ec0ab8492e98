"""The combined adjustment of GNSS, levelled and geoid heights."""
