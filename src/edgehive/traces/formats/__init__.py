"""One reader per format. `edgehive.traces.read` lists the text formats in the order in which they are tried."""
