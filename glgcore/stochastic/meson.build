py.install_sources(
  '__init__.py',
  'empirical.py',
  'functions.py',
  'local.py',
  'minque.py',
  'parts.py',
  'regression.py',
  'reml.py',
  'snooping.py',
  'solvers.py',
  'tiles.py',
  subdir: 'glgcore/stochastic',
)
