"""Differential privacy: noise, its accounting, and private demand reports."""
