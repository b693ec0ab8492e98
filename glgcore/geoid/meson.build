py.install_sources(
  '__init__.py',
  'heights.py',
  'kernels.py',
  'remove_restore.py',
  'resampling.py',
  'stokes.py',
  subdir: 'glgcore/geoid',
)
