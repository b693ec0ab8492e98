py.install_sources(
  '__init__.py',
  'functions.py',
  'regression.py',
  'reml.py',
  'solvers.py',
  subdir: 'glgcore/stochastic',
)
