py.install_sources(
  '__init__.py',
  'empirical.py',
  'functions.py',
  'minque.py',
  'parts.py',
  'regression.py',
  'reml.py',
  'solvers.py',
  subdir: 'glgcore/stochastic',
)
