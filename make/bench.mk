# Each prints Markdown for the docs. docs/contributing.md says which page, and what each needs.
BENCH := OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks

.PHONY: bench bench-short bench-training bench-soak bench-control
.PHONY: bench-ram bench-million bench-kills bench-churn
.PHONY: bench-forecast bench-simulator bench-defences bench-privacy

bench: dev
	@$(BENCH).http.compare $(ARGS)

bench-short: dev
	@$(BENCH).http.compare --short $(ARGS)

bench-training: dev
	@$(BENCH).http.training $(ARGS)

bench-soak: dev
	@$(BENCH).http.soak $(ARGS)

bench-ram bench-million bench-kills bench-churn: dev
	@$(BENCH).http.storage $(@:bench-%=%) $(ARGS)

bench-control: dev
	@$(BENCH).control.run $(ARGS)

bench-forecast: setup
	@$(BENCH).simulator.tables $(ARGS)

bench-simulator: setup
	@$(BENCH).simulator.costs $(ARGS)

bench-defences: setup
	@$(BENCH).defences.table $(ARGS)

bench-privacy: setup
	@$(BENCH).privacy.hit_rate
