# The files and their lists come from host_vars/, which bench/reference.ts writes.
import json
from pathlib import Path

hosts = [(file.stem, json.loads(file.read_text())) for file in sorted(Path("host_vars").glob("*.json"))]
