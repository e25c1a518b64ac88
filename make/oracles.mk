# Comparisons with libCacheSim, Flower and dp-accounting. They get an environment of their own, which borrows
# everything else (torch above all) from the main one. libCacheSim is under the GPL, and is never a dependency.
ORACLES := $(VENV)-oracles
SITE_PACKAGES := -c 'import sysconfig; print(sysconfig.get_path("purelib"))'

.PHONY: test-oracles

test-oracles: $(ORACLES)/.ready
	$(ORACLES)/bin/python -m pytest tests/oracles

$(ORACLES)/.ready: requirements-oracles.lock | $(VENV)/.dev
	test -x $(ORACLES)/bin/python || $(BIN)/python -m venv $(ORACLES)
	echo "import site; site.addsitedir('$$($(BIN)/python $(SITE_PACKAGES))')" \
	  > "$$($(ORACLES)/bin/python $(SITE_PACKAGES))/edgehive-main.pth"
	$(ORACLES)/bin/python -m pip --disable-pip-version-check install -q --no-deps -r requirements-oracles.lock
	@touch $@
