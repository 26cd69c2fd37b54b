import sys

from rsiu.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
