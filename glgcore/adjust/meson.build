py.install_sources(
  '__init__.py',
  'adjustment.py',
  'components.py',
  'extent.py',
  'marks.py',
  'model.py',
  'solution.py',
  'surfaces.py',
  subdir: 'glgcore/adjust',
)
