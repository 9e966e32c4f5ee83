import json

import pytest

from hpcflock.errors import InputError
from hpcflock.job import check_same_run, load_job

OWN_MODEL = """
from hpcflock.models.vicsek import Vicsek

class Own(Vicsek):
    lean: float = 0.0

    def order(self, me):
        return me.heading
"""


def stored(job):
    return json.loads(json.dumps(job.identity()))


@pytest.mark.parametrize(
    "override",
    [
        "steps=5",
        "record.snapshots_every=5",
        "system.box=[32.0, 32]",
        "model.radius=1",
        "system.particles=2048",
        "replica=0",
    ],
)
def test_the_stream_ignores_spelling_steps_and_records(document, override):
    assert load_job(document, [override]).stream == load_job(document).stream


def test_the_stream_depends_on_seed_replica_and_physics(document):
    changes = ["seed=1", "seed=2", "replica=1", "model.eta=0.31", "system.box=33", "initial.kind=ordered"]
    assert len({load_job(document, [change]).stream for change in changes}) == len(changes)


def test_a_job_file_keeps_its_stream_in_every_release(document):
    assert load_job(document).stream.hex() == "81a4c1362c623be041459aab733c609e"


@pytest.mark.parametrize(
    "override",
    [
        "steps=100",
        "steps=101",
        "record.checkpoint_minutes=1",
        "record.observables=[mean_speed, polarization, mean_velocity]",
    ],
)
def test_what_continues_a_run(document, override):
    assert check_same_run(stored(load_job(document)), load_job(document, [override])) is None


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("steps=99", "steps is 100 there and 99 here"),
        ("seed=2", "seed is 1 there and 2 here"),
        ("model.eta=0.4", "model.eta is 0.3 there and 0.4 here"),
        ("system.box=[64, 16]", "system.box is [32, 32] there and [64, 16] here"),
        ("record.snapshots_every=5", "record.snapshots_every is 0 there and 5 here"),
        ("record.cluster_radius=2", "record.cluster_radius is not set there and 2 here"),
    ],
)
def test_any_other_change_is_refused_with_key_and_both_values(document, override, words):
    with pytest.raises(InputError) as refusal:
        check_same_run(stored(load_job(document)), load_job(document, [override]))
    assert words in str(refusal.value)


def test_a_model_file_may_move_and_gain_comments_but_not_change(document, tmp_path):
    def job_with(file, source):
        (tmp_path / file).write_text(source)
        return load_job(document, [f"model.name={tmp_path / file}:Own"])

    first = job_with("own.py", OWN_MODEL)
    assert load_job(first.to_dict()) == first
    moved = job_with("moved.py", f"# A remark.\n{OWN_MODEL}")
    check_same_run(stored(first), moved)
    assert moved.stream == first.stream
    with pytest.raises(InputError, match=r"model\.source"):
        check_same_run(stored(first), job_with("own.py", OWN_MODEL.replace("me.heading", "-me.heading")))


def test_a_start_file_may_move_but_not_change(document, tmp_path):
    def job_with(file, text):
        (tmp_path / file).write_text(text)
        return load_job(document, ["system.density=", f"initial.path={tmp_path / file}"])

    first = stored(job_with("a.csv", "1,2,1,0\n"))
    check_same_run(first, job_with("b.csv", "1;2;1;-0\n"))
    with pytest.raises(InputError, match=r"initial\.path"):
        check_same_run(first, job_with("a.csv", "1,2.5,1,0\n"))
