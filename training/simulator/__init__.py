"""Scans simulated from whole-head label maps, for the training and for the benchmarks."""
