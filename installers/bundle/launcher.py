"""The frozen program's first module."""

from workbench.cli.frozen import main

raise SystemExit(main())
