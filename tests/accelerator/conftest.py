import sys
from pathlib import Path

# The scripts import their parts as Python does when it runs them: from their own folder.
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "scripts"))
