py.install_sources(
  '__init__.py',
  'adjust.py',
  'app.py',
  'demo.py',
  'geoid.py',
  'options.py',
  'running.py',
  'simulation.py',
  'summary.py',
  'synth.py',
  'transform.py',
  subdir: 'glgcore/cli',
)
