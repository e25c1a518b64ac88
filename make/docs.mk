.PHONY: docs

docs: setup
	page=$$($(BIN)/python -m edgehive.services.cli.settings_reference) && printf '%s\n' "$$page" > docs/settings.md
