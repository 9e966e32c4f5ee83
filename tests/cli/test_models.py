import tomllib

import pytest
from typer.testing import CliRunner

from hpcflock.cli import app
from hpcflock.errors import InputError
from hpcflock.job import load_job
from hpcflock.models import model_names


def models(*arguments):
    return CliRunner().invoke(app, ["models", *arguments], catch_exceptions=False).stdout


def test_every_model_is_listed_with_its_equation():
    assert [line.split()[0] for line in models().splitlines() if line.endswith("D)")] == model_names()
    assert "x ← x + speed·u" in models()


@pytest.mark.parametrize("name", model_names())
def test_the_description_is_a_valid_job_that_shows_every_parameter(name):
    text = models(name)
    model = load_job(tomllib.loads(text)).model
    assert model.name == name
    assert [key for key in type(model).model_fields if f"{key} =" not in text] == []


def test_a_users_model_is_described_too(tmp_path):
    (tmp_path / "own.py").write_text(
        "from hpcflock.models.vicsek import Vicsek\nclass Own(Vicsek):\n    'Mine.'\n    lean: float = 0.25\n"
    )
    text = models(f"{tmp_path}/own.py:Own")
    assert text.startswith("# Mine.")
    assert load_job(tomllib.loads(text)).model.lean == 0.25


def test_a_misspelt_model_gets_a_suggestion():
    with pytest.raises(InputError, match='mean "cohesive"'):
        models("cohesiv")
