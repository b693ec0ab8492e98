py.install_sources(
  '__init__.py',
  'arrays.py',
  'blocks.py',
  'ellipsoids.py',
  'errors.py',
  'extent.py',
  'fft.py',
  'grids.py',
  'sampling.py',
  'statistics.py',
  'tables.py',
  subdir: 'glgcore/base',
)
