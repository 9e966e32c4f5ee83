"""Writes the manual's tables of keys from the schemas: python -m tests.docs.key_tables

A table follows a line such as `<!-- keys: system -->`.
"""

import re

from hpcflock.campaigns.planning.plan import CampaignKeys
from hpcflock.campaigns.planning.ranges import Range
from hpcflock.campaigns.protocols import table_owners
from hpcflock.campaigns.slurm.site import Site
from hpcflock.job import schema
from hpcflock.job.messages import describe_range, show
from tests.docs.pages import DOCS

MARKED = re.compile(r"^(<!-- keys: (.+) -->\n)(?:\|.*\n)*", re.MULTILINE)


def fields_by_table():
    def without(fields, *keys):
        return {key: field for key, field in fields.items() if key not in keys}

    initial, of_files = schema.Initial.model_fields, ("path", *schema.READING_KEYS, "tile")
    return {
        "top level": without(schema.TopLevel.model_fields, *schema.TABLES),
        "system": schema.SystemTable.model_fields,
        "initial": without(initial, *of_files),
        "initial file": {key: initial[key] for key in of_files},
        "record": schema.Record.model_fields,
        "measure": schema.MeasureTable.model_fields,
        "stop": schema.Stop.model_fields,
        "campaign": without(CampaignKeys.model_fields, "sweep"),
        "range": Range.model_fields,
        **{each.name: each.Keys.model_fields for each in table_owners()},
        "site": Site.model_fields,
    }


def default_of(field):
    if words := (field.json_schema_extra or {}).get("unset"):
        return words
    if field.is_required():
        return "required"
    if field.default in (None, ()):
        return "none"
    return f"`{show(field.default)}`" if isinstance(field.default, bool | str) else f"{field.default:g}"


def range_of(field):
    words = re.sub(r"at least (\S+) and at most", r"\1 to", describe_range(field))
    return re.sub(r"e\+0?", "e", words)


def table(fields):
    rows = [
        ("Key", "Default", "Range", "Meaning"),
        *((f"`{key}`", default_of(each), range_of(each), each.description) for key, each in fields.items()),
    ]
    head, *lines = (f"| {' | '.join(row)} |\n" for row in rows)
    return "".join([head, "|---|---|---|---|\n", *lines])


def with_current_tables(text):
    fields = fields_by_table()
    return MARKED.sub(lambda found: found[1] + table(fields[found[2]]), text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        if (current := with_current_tables(text := page.read_text())) != text:
            page.write_text(current)
