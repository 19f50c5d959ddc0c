"""Forwards the command that release 0.1.0 had here."""

import runpy

if __name__ == "__main__":
    runpy.run_module("nodes.inertial.wearer_fit", run_name="__main__")
