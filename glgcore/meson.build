py.install_sources(
  '__init__.py',
  '__init__.pyi',
  '__main__.py',
  '_checkout.py',
  'py.typed',
  subdir: 'glgcore',
)

subdir('_ext')
subdir('base')
subdir('field')
subdir('stochastic')
subdir('geoid')
subdir('adjust')
subdir('io')
subdir('report')
subdir('cli')
