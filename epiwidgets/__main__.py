"""``python -m epiwidgets`` is the ``epiwidgets`` command."""

from epiwidgets.course.command import main

if __name__ == "__main__":
    raise SystemExit(main())
