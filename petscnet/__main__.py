import sys

from petscnet.cli import main

sys.exit(main())
