variants = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  variants += {
    'avx2': ['-mavx2', '-mfma', '-mpopcnt'],
    'avx512': ['-mavx2', '-mfma', '-mpopcnt', '-mavx512f', '-mavx512dq', '-mprefer-vector-width=512'],
  }
endif

foreach variant, flags : variants
  name = 'kernels_' + variant
  py.extension_module(
    name,
    'kernels.pyx',
    cython_args: ['--module-name', 'glgcore._ext.' + name],
    c_args: flags + ['-ffp-contract=fast', '-fno-math-errno'],
    dependencies: libm,
    install: true,
    subdir: 'glgcore/_ext',
  )
endforeach

py.extension_module('cpu', 'cpu.pyx', install: true, subdir: 'glgcore/_ext')
py.install_sources('__init__.py', 'cpu.pyi', 'kernels.pyi', subdir: 'glgcore/_ext')
