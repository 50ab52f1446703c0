"""Printers from a loopy program to source code."""
