# Both print Markdown for docs/forecast.md, and need the traces in $EDGEHIVE_DATA.
.PHONY: bench-forecast bench-simulator

bench-forecast: setup
	@OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.simulator.tables $(ARGS)

bench-simulator: setup
	@OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.simulator.costs $(ARGS)
