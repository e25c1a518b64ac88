.PHONY: bench-fleet bench-slow-sibling

# It prints the table of docs/siblings.md. It needs root, nginx, iproute2, nftables, vde-switch and vde-wirefilter.
bench-fleet: dev
	@OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.fleet.compare $(ARGS)

bench-slow-sibling: dev
	@OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.fleet.slow_sibling
