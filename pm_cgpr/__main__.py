from pm_cgpr.cli import main

raise SystemExit(main())
