"""One module per command. Each imports heavy code only when it runs."""
