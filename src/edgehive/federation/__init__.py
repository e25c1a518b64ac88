"""Rounds, defences, attacks and privacy."""
