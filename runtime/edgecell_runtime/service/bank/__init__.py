"""Packs in parallel, in one service."""
