"""`python -m workbench` is `meg-workbench`."""

from workbench.cli import main

raise SystemExit(main())
