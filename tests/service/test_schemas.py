import json
from pathlib import Path

import jsonschema
import pytest

from stream_ocsmm.service.schemas import write_schemas
from tests.support.receivers import notice

PUBLISHED = Path(__file__).parents[2] / "docs" / "schemas"


def read_all(directory):
    return {path.stem: json.loads(path.read_text()) for path in directory.glob("*.json")}


def test_the_published_schemas_are_current(tmp_path):
    write_schemas(tmp_path)
    advice = "run: python -m stream_ocsmm.service.schemas docs/schemas"
    assert read_all(PUBLISHED) == read_all(tmp_path), advice


@pytest.mark.parametrize(("name", "model"), [("alert", notice().alert), ("notice", notice())])
def test_a_schema_accepts_its_record_and_no_other_version(name, model):
    schema, document = read_all(PUBLISHED)[name], json.loads(model.model_dump_json())
    jsonschema.validate(document, schema)
    jsonschema.validate({**document, "a_later_addition": 1}, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**document, "schema": 2}, schema)
