py.install_sources(
  '__init__.py',
  'progress.py',
  subdir: 'glgcore/report',
)
