import ast
import subprocess
import sys

from tests.support.engines import ROOT

# In a process of its own, since these imports change the handler of Ctrl-C.
LIST_NAMES = """
import mpi4py
mpi4py.rc(initialize=False)
from mpi4py import MPI
from dask_jobqueue import SLURMCluster
from distributed import Client, Scheduler, Worker
for each in (MPI, SLURMCluster, SLURMCluster.job_cls, Client, Scheduler, Worker):
    print(*(name for name in dir(each) if name[:1] == "_" and name[1:2].isalpha()))
"""


def test_no_private_name_of_mpi4py_or_dask_is_used():
    private = set(subprocess.check_output([sys.executable, "-c", LIST_NAMES], text=True).split())
    used = set()
    for path in (ROOT / "hpcflock").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                used.add(node.attr)
            elif isinstance(node, ast.ClassDef) and any(
                "Cluster" in ast.unparse(each) for each in node.bases
            ):
                used |= {each.name for each in node.body if isinstance(each, ast.FunctionDef)}
    assert private
    assert not used & private
