"""`python -m pymissurv`."""

from pymissurv.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
