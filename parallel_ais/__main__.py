from parallel_ais.cli.main import main

raise SystemExit(main())
