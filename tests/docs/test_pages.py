"""The reader of pages notices what has drifted."""

import pytest

from tests.docs.pages import Reader, tables

PAGE = """# A page

## First

1. Save this.

   <!-- file: in/job.toml -->
   ```toml
   # not a heading
   seed = 1
   ```

```console
$ cat in/job.toml
seed = ...
```

### Deeper

```python
answer = 6 * 7
print("it is", answer)
```

<!-- output -->
```text
it is 42
```

| Key | Meaning |
|---|---|
| `a` | \\|a\\| |

## Second

<!-- exit: 3 -->
```sh
exit 3
```

<!-- not run: it would fail -->
```sh
false
```
"""


def follow(tmp_path, text, *sections):
    (tmp_path / "page.md").write_text(text)
    return Reader(tmp_path).follow(tmp_path / "page.md", *sections)


def test_a_true_page(tmp_path):
    assert follow(tmp_path, PAGE, "First").names["answer"] == 42
    assert "answer" not in follow(tmp_path, PAGE, "Second").names
    assert (tmp_path / "in/job.toml").read_text() == "# not a heading\nseed = 1\n"
    assert tables(tmp_path / "page.md", "First") == [[{"Key": "`a`", "Meaning": "\\|a\\|"}]]


@pytest.mark.parametrize(
    ("true", "false"),
    [
        ("it is 42", "it is 4"),
        ("seed = ...", "steps = ..."),
        ("exit 3", "exit 0"),
        ("<!-- not run: it would fail -->", ""),
        ("<!-- not run: it would fail -->", "<!-- not run -->"),
        ("<!-- file: in/job.toml -->", ""),
    ],
)
def test_a_false_page(tmp_path, true, false):
    with pytest.raises(AssertionError, match=r"page\.md:\d+"):
        follow(tmp_path, PAGE.replace(true, false))
