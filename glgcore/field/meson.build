py.install_sources(
  '__init__.py',
  'legendre.py',
  'model.py',
  'synthesis.py',
  subdir: 'glgcore/field',
)
