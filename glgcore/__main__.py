"""``python -m glgcore`` is the ``glgcore`` command."""

from glgcore.cli.app import main

if __name__ == "__main__":
    main()
