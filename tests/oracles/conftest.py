"""These tests need the environment that `make test-oracles` sets up, and are not collected outside it."""

from importlib.util import find_spec

collect_ignore_glob = [] if all(map(find_spec, ("libcachesim", "flwr", "dp_accounting"))) else ["test_*.py"]
