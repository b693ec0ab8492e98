py.install_sources(
  '__init__.py',
  'combination.py',
  'legendre.py',
  'model.py',
  'model_errors.py',
  'published_errors.py',
  'quantities.py',
  'scattered.py',
  'synthesis.py',
  'tides.py',
  'zonal_series.py',
  subdir: 'glgcore/field',
)
