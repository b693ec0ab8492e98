"""The ``glgcore`` command, one subcommand a module: parse, call the library, print."""
