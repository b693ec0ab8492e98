py.install_sources(
  '__init__.py',
  'adjustment.py',
  'contents.py',
  'geoid.py',
  'geoid_inputs.py',
  'geoid_plots.py',
  'page.html',
  'page.py',
  'plots.py',
  'progress.py',
  subdir: 'glgcore/report',
)
