"""Runs a command from a checkout: `python launch.py discover --out runs/demo`."""

from shapemod_jax.cli.main import run

if __name__ == "__main__":
    run()
