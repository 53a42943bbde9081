"""`python -m workbench` is `meg-workbench`."""

from workbench.launch import main

raise SystemExit(main())
