"""The frozen program's first module."""

from workbench.frozen import main

raise SystemExit(main())
