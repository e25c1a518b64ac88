# Prints Markdown for docs/simulate.md.
.PHONY: bench-readers

bench-readers: setup
	@$(BENCH).traces.scaling $(ARGS)
