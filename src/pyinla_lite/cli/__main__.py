"""`python -m pyinla_lite.cli`, for where the `pyinla-lite` script is not on the path."""

from pyinla_lite.cli import main

raise SystemExit(main())
