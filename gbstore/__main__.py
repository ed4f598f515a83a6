import sys

from gbstore.cli import main

sys.exit(main())
