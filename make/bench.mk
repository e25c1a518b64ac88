# These need Linux, wrk and nginx; `bench` needs Varnish too. Each prints Markdown for docs/benchmarks.md.
.PHONY: bench bench-short bench-training bench-soak

bench: dev
	@$(BIN)/python -m benchmarks.http.compare $(ARGS)

bench-short: dev
	@$(BIN)/python -m benchmarks.http.compare --short $(ARGS)

bench-training: dev
	@$(BIN)/python -m benchmarks.http.training $(ARGS)

bench-soak: dev
	@$(BIN)/python -m benchmarks.http.soak $(ARGS)
