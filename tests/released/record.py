"""Record digests.json. Run it with a Python that has the release installed:

    git worktree add /tmp/release COMMIT && make -C /tmp/release install
    /tmp/release/.venv/bin/python tests/released/record.py

Cases that are recorded already stay as they are.
"""

import json

from cases import CASES, HERE, digests

path = HERE / "digests.json"
recorded = json.loads(path.read_text()) if path.exists() else {}
recorded |= {name: digests(job) for name, job in CASES.items() if name not in recorded}
lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in recorded.items())
path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
