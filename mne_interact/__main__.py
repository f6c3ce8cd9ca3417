"""Run ``python -m mne_interact --help``."""

from ._cli.main import main

if __name__ == "__main__":
    main()
