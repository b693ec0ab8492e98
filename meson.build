project(
  'glgcore',
  'c',
  'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('The kernels use the vector extensions of GCC and Clang.')
endif
libm = cc.find_library('m', required: false)
py = import('python').find_installation(pure: false)

subdir('glgcore')
