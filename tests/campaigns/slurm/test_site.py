import re
import signal
import subprocess
import sys

import pytest

from hpcflock import InputError
from hpcflock.campaigns.slurm.site import load_site
from tests.support.engines import ROOT


@pytest.mark.parametrize(
    ("walltime", "seconds"),
    [("30", 1800), ("5:30", 330), ("04:00:00", 14400), ("1-2", 93600), ("2-0:10", 173400)],
)
def test_walltimes_are_read_as_sbatch_reads_them(walltime, seconds):
    assert load_site({"walltime": walltime, "margin": 1}).working_seconds == seconds - 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_file_as_people_save_it(tmp_path, encoding):
    text = (
        '# Größe\r\nwalltime = 04:00:00\r\ncores = 1e1\r\nmemory = "2 gb"\r\nprologue = "module load x"\r\n'
    )
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    site = load_site(tmp_path / "site.toml")
    assert (site.walltime, site.cores, site.memory_bytes, site.prologue) == (
        "04:00:00",
        10,
        2**31,
        ("module load x",),
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"partiton": "a"}, "did you mean partition?"),
        ({"walltime": "soon"}, "HH:MM:SS"),
        ({"walltime": "0:10"}, "leaves no time"),
        ({"walltime": "9" * 400}, "HH:MM:SS"),
        ({"memory": "9" * 400 + "G"}, "with its unit"),
        ({"nodes": 10**4, "cores": 128}, "ranks that a run can have"),
        ({"memory": "16"}, "with its unit"),
        ({"account": "a\nrm x"}, "one line"),
        ({"directives": ["qos=long"]}, "an option of sbatch"),
    ],
)
def test_bad_sites_are_refused(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_site({"walltime": "10", **changes})


def test_the_example_sites_load():
    assert len([load_site(path) for path in (ROOT / "jobs/clusters").glob("*.toml")]) >= 3


def test_loading_dask_jobqueue_keeps_ctrl_c():
    script = (
        # A shell starts its background jobs with Ctrl-C ignored.
        "import signal; signal.signal(2, signal.default_int_handler); "
        "from hpcflock.campaigns.slurm.worker_job import *; cluster_class(); print(signal.getsignal(2))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(
        signal.default_int_handler
    )
