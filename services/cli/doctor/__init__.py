"""The checks behind `edgehive doctor`."""
