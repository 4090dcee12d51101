"""Upgrade a real installation, whose cache is warm with a faulty sampler, to this checkout.

python tests/upgrade.py f4e2895

It needs the repository's history and the package index, so it is no part of the tests.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FAULT = ("return math.sqrt((0.5 * rss", "return 2.0 * math.sqrt((0.5 * rss")
ANALYSIS = """
import numpy as np, sslzoo
rng = np.random.default_rng(0)
X = rng.standard_normal((400, 5))
fit = sslzoo.SSLRegressor().fit(X, X[:, 0] + rng.standard_normal(400))
print(float(fit.sample(random_state=0, progress=False).posterior["sigma"].mean()))
"""


def main(revision):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old, home = folder / "old", folder / "environment"
        subprocess.run(["git", "clone", "-q", ROOT, old], check=True)
        subprocess.run(["git", "checkout", "-q", revision], cwd=old, check=True)
        (path,) = old.glob("sslzoo/**/variates.py")
        path.write_text(path.read_text().replace(*FAULT))
        venv.create(home, with_pip=True)
        environment = os.environ | {"SSLZOO_INTERPRET": "0"}
        environment.pop("NUMBA_CACHE_DIR", None)

        def python(*arguments):
            command = [home / "bin" / "python", *arguments]
            return subprocess.check_output(command, cwd=folder, env=environment, text=True)

        def sigma_and_files(source):
            python("-m", "pip", "install", "-q", "-U", source)
            return float(python("-c", ANALYSIS)), set(home.glob("**/sslzoo/**/*.nb[ic]"))

        faulty, old_files = sigma_and_files(old)
        sound, new_files = sigma_and_files(ROOT)
    print(f"For a true 1, the posterior mean of sigma was {faulty:.2f} and is {sound:.2f}.")
    print(f"Of {len(old_files)} cached files {len(old_files & new_files)} are left.")
    assert abs(faulty - 1) > 0.5, "the planted fault had no effect"
    assert abs(sound - 1) < 0.1
    assert not old_files & new_files


if __name__ == "__main__":
    main(sys.argv[1])
