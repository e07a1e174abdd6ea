"""`python -m credit` is the `credit` command."""

from credit._cli import main

raise SystemExit(main())
