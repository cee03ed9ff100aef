"""What the benchmark shares with the tests against other stacks."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests/peers"))

import pki
import stubs
from network import listening, reserve

__all__ = ["listening", "pki", "reserve", "stubs"]
